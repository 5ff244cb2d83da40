import type { PreparedPlugin } from "../../internal/artifacts/index.js";
import { SchemaChecker } from "../../internal/broker/schema-checker.js";
import { NO_CREDENTIAL } from "../../internal/connections/credential.js";
import { requestOf } from "../../internal/plugins/http/request.js";
import { httpOperationsOf } from "../../internal/plugins/openapi/index.js";
import type { JsonObject } from "../../sdk/json.js";
import { load, problemsOf } from "./config-fixture.js";
import type { Files } from "./scratch-folder.js";

const checker = new SchemaChecker();

export interface ApiSetup {
  /** Further fields of the manifest's `spec`. */
  readonly spec?: object;
  /** Further fields of `surfaces.openapi`. */
  readonly surface?: object;
  readonly files?: Files;
}

/** An OpenAPI 3.0 document with a server, unless `fields` say otherwise. */
export const documentOf = (paths: object, fields: object = {}) => ({
  openapi: "3.0.3",
  servers: [{ url: "https://api.example.com" }],
  paths,
  ...fields,
});

function arranged(document: object | string, { spec, surface, files }: ApiSetup) {
  const manifest = {
    ...{ kind: "plugin", source: "example.com/p", version: "1.0.0" },
    spec: { surfaces: { openapi: { document: "api.yaml", ...surface } }, ...spec },
  };
  const text = typeof document === "string" ? document : JSON.stringify(document);
  const own = { "p/manifest.json": JSON.stringify(manifest), "p/api.yaml": text };
  return ["plugins: {p: {source: ./p}}", { files: { ...own, ...files } }] as const;
}

/** Loads a plugin `p` in the folder `p`, whose document is `api.yaml`. */
export async function loadApi(document: object | string, setup: ApiSetup = {}) {
  const { plugins, warnings, folder } = await load(...arranged(document, setup));
  return {
    ...apiOf(plugins[0]),
    warnings: warnings.map((line) => line.replaceAll(`${folder}/`, "")),
  };
}

export const apiProblems = async (document: object | string, setup: ApiSetup = {}) =>
  (await problemsOf(...arranged(document, setup))).join("\n");

/** A plugin's OpenAPI operations, and the requests that they would send. */
export function apiOf(plugin: PreparedPlugin | undefined) {
  const surface = plugin?.spec.surfaces.openapi;
  if (!surface) throw new Error("no OpenAPI surface was loaded");
  const { spec } = plugin;
  const operations = new Map(httpOperationsOf(surface).map((one) => [one.entry.id, one]));
  const find = (id: string) => {
    const operation = operations.get(id);
    if (operation) return operation;
    throw new Error(`there is no ${id}, only ${[...operations.keys()].join(", ")}`);
  };
  return {
    ...{ spec, surface },
    ids: [...operations.keys()],
    entry: (id: string) => find(id).entry,
    schema: (id: string) => find(id).entry.inputSchema,
    /** Throws if the input does not fit the operation's schema. */
    request(id: string, input: JsonObject = {}, params: Record<string, string> = {}) {
      const { entry, shape } = find(id);
      checker.check(entry.inputSchema, input, "json");
      const call = { method: entry.method, shape: shape(), input, idempotencyKey: undefined };
      const { url, method, headers, body } = requestOf(call, spec, { ...NO_CREDENTIAL, params });
      return { url: url.href, method, headers, body: body && Buffer.from(body).toString() };
    },
  };
}
