import type { JsonObject, JsonValue } from "gestaltd/client";
import { isObject } from "../ui/json-text.js";

const METHODS = ["get", "post", "put", "patch", "delete"];
const MAX_HOPS = 8;
const GROUPS = new Map([
  ["agent", "Agents"],
  ["auth", "Login and connections"],
  ["integrations", "Plugins"],
  ["{plugin}", "Plugins"],
  ["tokens", "API tokens"],
  ["workflow", "Workflows"],
  ["repos", "Repositories"],
]);

export const objectAt = (value: JsonValue | undefined): JsonObject =>
  isObject(value) ? value : {};
export const listAt = (value: JsonValue | undefined) => (Array.isArray(value) ? value : []);
export const textAt = (value: JsonValue | undefined) =>
  typeof value === "string" ? value : undefined;

export interface Endpoint {
  readonly id: string;
  readonly method: string;
  readonly path: string;
  readonly group: string;
  readonly summary: string | undefined;
  readonly description: string | undefined;
  /** OpenAPI's operation object. */
  readonly spec: JsonObject;
}

/** In the document's order. */
export function endpointsOf(document: JsonObject): Endpoint[] {
  return Object.entries(objectAt(document.paths)).flatMap(([path, item]) =>
    Object.entries(objectAt(item))
      .filter(([method]) => METHODS.includes(method))
      .map(([method, value]) => {
        const spec = objectAt(value);
        const id = textAt(spec.operationId) ?? `${method} ${path}`;
        return {
          ...{ id, path, spec, method: method.toUpperCase() },
          group: groupOf(id, path, textAt(listAt(spec.tags)[0]) ?? ""),
          summary: textAt(spec.summary),
          description: textAt(spec.description),
        };
      }),
  );
}

function groupOf(id: string, path: string, tag: string): string {
  if (path.startsWith("/admin/")) return "Administration";
  if (id.startsWith(`${tag}.`)) return `Plugin: ${tag}`;
  if (!path.startsWith("/api/") || tag === "openapi.json") return "Other";
  return GROUPS.get(tag) ?? tag.charAt(0).toUpperCase() + tag.slice(1);
}

/** Follows `$ref` within `root`. One that leads nowhere, elsewhere or in a circle stays as it is. */
export function resolved(value: JsonValue | undefined, root: JsonObject): JsonObject {
  let current = objectAt(value);
  for (let hops = 0; hops < MAX_HOPS; hops++) {
    const { $ref, ...rest } = current;
    const target = typeof $ref === "string" ? pointedAt($ref, root) : undefined;
    if (!isObject(target)) break;
    current = { ...target, ...rest };
  }
  return current;
}

function pointedAt(ref: string, root: JsonObject): JsonValue | undefined {
  const [start, ...steps] = ref.split("/");
  if (start !== "#") return undefined;
  let at: JsonValue | undefined = root;
  for (const step of steps) {
    const key = decoded(step).replaceAll("~1", "/").replaceAll("~0", "~");
    at = Array.isArray(at) ? at[Number(key)] : objectAt(at)[key];
  }
  return at;
}

function decoded(step: string): string {
  try {
    return decodeURIComponent(step);
  } catch {
    return step;
  }
}
