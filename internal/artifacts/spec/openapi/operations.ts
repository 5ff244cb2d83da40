import { messageOf } from "../../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue } from "../../../../sdk/json.js";
import { type ApiDocument, fault } from "./document.js";
import { idsFor, type Unnamed } from "./ids.js";
import { type Located, readRequest } from "./request.js";
import { swaggerServers } from "./swagger.js";
import type { ApiOperation } from "./types.js";
import { listOf, objectOf, textOf, textsOf } from "./values.js";

const METHODS = ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];
/** A TRACE would show its caller the credential, and a CONNECT is no request. */
const REFUSED_METHODS = ["TRACE", "CONNECT"];

export const NO_SERVER = 'it has no http or https server; set "surfaces.openapi.baseUrl"';

export interface Setting {
  /** The `parameterKey` of each parameter that the daemon fills. */
  readonly hidden: ReadonlySet<string>;
  readonly serverOf: (servers: readonly JsonValue[]) => string | undefined;
}

export interface Operations {
  readonly operations: ApiOperation[];
  readonly skipped: { readonly place: string; readonly why: string }[];
  /** Of each operation whose `operationId` is another's, what it is called instead. */
  readonly renamed: { readonly place: string; readonly id: string }[];
}

export function rootServers({ isSwagger, root }: ApiDocument): JsonValue[] {
  const servers = isSwagger ? swaggerServers(root) : listOf(root.servers);
  return servers.length > 0 ? servers : [{ url: "/" }];
}

/** Checks each operation enough to know that its schema can be built, and builds none. */
export function readOperations(document: ApiDocument, { hidden, serverOf }: Setting): Operations {
  const result: Operations = { operations: [], skipped: [], renamed: [] };
  const attempt = (place: string, read: () => void) => {
    try {
      read();
    } catch (error) {
      result.skipped.push({ place: shown(place), why: messageOf(error) });
    }
  };
  const located: (Located & Unnamed)[] = [];
  const locate = (path: string, item: JsonObject) => {
    const usual = Object.entries(item).filter(([key]) => METHODS.includes(key));
    for (const [key, written] of [
      ...usual,
      ...Object.entries(objectOf(item.additionalOperations)),
    ]) {
      const method = key.toUpperCase();
      attempt(`${method} ${path}`, () => {
        if (!isJsonObject(written)) throw fault("it is not a map");
        // The format has no `$ref` here, but documents of many files are written so.
        const operation = document.follow(written);
        located.push({ method, path, item, operation, operationId: textOf(operation.operationId) });
      });
    }
  };
  for (const [path, item] of Object.entries(document.follow(document.root.paths))) {
    if (path.startsWith("x-")) continue;
    attempt(path, () => locate(path, { ...document.follow(item), ...objectOf(item) }));
  }

  const rootUrl = serverOf(rootServers(document));
  const seen = new Set<string | undefined>();
  // One that is skipped keeps its id, so that mending it moves no other.
  const idOf = idsFor(located);
  for (const one of located) {
    const id = idOf(one);
    const { method, operationId, item, operation } = one;
    const place = `${method} ${one.path}`;
    if (operationId && seen.has(operationId)) result.renamed.push({ place: shown(place), id });
    seen.add(operationId);
    attempt(place, () => {
      if (REFUSED_METHODS.includes(method) || !/^[A-Z][A-Z-]*$/.test(method))
        throw fault("its method is not one that is sent");
      // A fragment is how documents give one path several operations of one method.
      const [path = ""] = one.path.split("#");
      if (!path.startsWith("/")) throw fault('its path does not start with "/"');
      const servers = [operation.servers, item.servers].map(listOf).find(({ length }) => length);
      const baseUrl = servers ? serverOf(servers) : rootUrl;
      if (baseUrl === undefined) throw fault(NO_SERVER);
      const { parameters, body } = readRequest(document, { method, path, item, operation }, hidden);
      result.operations.push({
        id,
        method,
        baseUrl,
        path,
        summary: textOf(operation.summary ?? item.summary),
        description: textOf(operation.description ?? item.description),
        isDeprecated: operation.deprecated === true,
        tags: textsOf(operation.tags),
        parameters,
        body,
        replyTypes: replyTypesOf(document, operation),
        security: listOf(operation.security ?? document.root.security).filter(isJsonObject),
      });
    });
  }
  return result;
}

function replyTypesOf(document: ApiDocument, operation: JsonObject): string[] {
  if (document.isSwagger) return textsOf(operation.produces ?? document.root.produces);
  const responses = objectOf(operation.responses);
  const status = Object.keys(responses).find((key) => key.startsWith("2")) ?? "default";
  try {
    return Object.keys(objectOf(document.follow(responses[status]).content));
  } catch {
    // A request can be made without knowing what its reply is.
    return [];
  }
}

/** A document's text goes into logs and terminals. */
const shown = (text: string) => text.slice(0, 200).replace(/\p{Cc}/gu, " ");
