import { sha256Of } from "../../digest.js";

const MAX_LENGTH = 128;
const SAFE = /^\w[\w.-]{0,127}$/;

export interface Unnamed {
  readonly operationId: string | undefined;
  readonly method: string;
  readonly path: string;
}

/**
 * Gives each operation an id that is safe in a URL's path and on a command line. An `operationId`
 * that is one already is never displaced by an id that was made up.
 */
export function idsFor(operations: readonly Unnamed[]): (operation: Unnamed) => string {
  const taken = new Set<string>();
  const ids = new Map<Unnamed, string>();
  const offer = (idOf: (operation: Unnamed) => string | undefined) => {
    for (const operation of operations) {
      const id = ids.has(operation) ? undefined : idOf(operation);
      if (!id || taken.has(id)) continue;
      taken.add(id);
      ids.set(operation, id);
    }
  };
  const own = ({ operationId }: Unnamed) => operationId && safeId(operationId);
  const placed = (one: Unnamed) => safeId(`${own(one) ?? ""} ${placeOf(one)}`);
  offer(({ operationId = "" }) => (SAFE.test(operationId) ? operationId : undefined));
  offer(own);
  offer(placed);
  return (one) => ids.get(one) ?? withDigest(placed(one), `${one.method} ${one.path}`);
}

/** `GET /pets/{id}` is `get pets by id`. */
const placeOf = ({ method, path }: Unnamed) =>
  `${method.toLowerCase()} ${path.replaceAll("{", " by ").replace(/[^\w-]+/g, " ")}`;

function safeId(text: string): string {
  const words = text.replaceAll("/", ".").split(/[^\w.-]+/);
  const id = words
    .filter(Boolean)
    .join("_")
    .replace(/^[.-]+/, "");
  return id.length > MAX_LENGTH ? withDigest(id, text) : id;
}

const withDigest = (id: string, of: string) =>
  `${id.slice(0, MAX_LENGTH - 9)}_${sha256Of(of).slice(0, 8)}`;
