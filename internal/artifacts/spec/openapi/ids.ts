import { sha256Of } from "../../digest.js";

const MAX_LENGTH = 128;

export interface Unnamed {
  readonly operationId: string | undefined;
  readonly method: string;
  readonly path: string;
}

/**
 * Gives each operation an id that is safe in a URL's path and on a command line. An `operationId`
 * that is one already is never displaced by an id that was made up.
 */
export function withIds<T extends Unnamed>(operations: readonly T[]): (T & { id: string })[] {
  const owners = new Map<string, T>();
  const ids = new Map<T, string>();
  const offer = (idOf: (operation: T) => string | undefined) => {
    for (const operation of operations) {
      const id = ids.has(operation) ? undefined : idOf(operation);
      if (!id || owners.has(id)) continue;
      owners.set(id, operation);
      ids.set(operation, id);
    }
  };
  const own = ({ operationId }: T) => operationId && safeId(operationId);
  const placed = (one: T) => safeId(`${own(one) ?? ""} ${placeOf(one)}`);
  offer((one) => (own(one) === one.operationId ? one.operationId : undefined));
  offer(own);
  offer(placed);
  return operations.map((one) => ({
    ...one,
    id: ids.get(one) ?? withDigest(placed(one), `${one.method} ${one.path}`),
  }));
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
