import type { FromSchema } from "json-schema-to-ts";
import type { JsonObject } from "../../../sdk/json.js";
import type { EgressPolicy } from "../../config/egress.js";
import type { pagination } from "../../config/schema/pagination.js";
import type { ConnectionSpec } from "./connections.js";
import type { OpenApiSurface } from "./openapi/index.js";
import type { WebhookSpec } from "./webhooks.js";

/** A manifest's `spec`, with its plugin's entry merged over it. */
export interface PluginSpec {
  /** Whether its operations are offered on /mcp. */
  readonly mcp: boolean;
  readonly surfaces: {
    readonly rest?: RestSurface | undefined;
    readonly openapi?: OpenApiSurface | undefined;
    readonly graphql?: GraphQlSurface | undefined;
    readonly mcp?: McpSurface | undefined;
  };
  /** Sent with every upstream request: `headers`, and the managed parameters that are headers. */
  readonly headers: Readonly<Record<string, string>>;
  /** The managed parameters that are in a path. */
  readonly managedPath: Readonly<Record<string, string>>;
  /** For each operation that follows pages, by its own id. */
  readonly pagination: ReadonlyMap<string, Pagination>;
  readonly responseMapping: ResponseMapping | undefined;
  readonly connections: ReadonlyMap<string, ConnectionSpec>;
  /** For an operation that names none. Undefined with no connection, or several and no choice. */
  readonly defaultConnection: string | undefined;
  readonly webhooks: readonly WebhookSpec[];
}

export interface RestSurface {
  readonly baseUrl: string;
  readonly connection: string | undefined;
  readonly operations: readonly RestOperation[];
}

export interface RestOperation {
  readonly name: string;
  readonly description?: string | undefined;
  /** In upper case. */
  readonly method: string;
  readonly path: string;
  readonly connection?: string | undefined;
  readonly connectionSelector?: ConnectionSelector | undefined;
  readonly allowedRoles?: string[] | undefined;
  readonly tags?: string[] | undefined;
  readonly parameters: readonly RestParameter[];
}

export interface RestParameter {
  readonly name: string;
  /** A JSON Schema type. Undefined takes any value. */
  readonly type: string | undefined;
  readonly in: "path" | "query" | "body";
  readonly required?: boolean | undefined;
  readonly description?: string | undefined;
  /** It is for the daemon: it is left out of listings, and never sent upstream. */
  readonly internal?: boolean | undefined;
}

/** Lets one parameter of a call choose its connection. */
export interface ConnectionSelector {
  readonly parameter: string;
  readonly default?: string | undefined;
  /** A connection for each value of the parameter. */
  readonly values: Readonly<Record<string, string>>;
}

export interface GraphQlSurface {
  readonly url: string;
  readonly connection: string | undefined;
  /** What to select of a root field's result, in place of what would be chosen. */
  readonly operationSelections: Readonly<Record<string, string>>;
}

export type McpSurface = { readonly connection: string | undefined } & (
  | { readonly url: string }
  | {
      readonly command: string;
      readonly args: readonly string[];
      readonly env: Readonly<Record<string, string>>;
      /** The manifest's folder. */
      readonly directory: string;
    }
);

export type Pagination = FromSchema<typeof pagination>;

export interface ValueInReply {
  readonly source?: "body" | "header";
  readonly path?: string;
}

export interface ResponseMapping {
  readonly dataPath?: string;
  readonly pagination?: { readonly hasMore?: ValueInReply; readonly cursor?: ValueInReply };
}

/** What the readers of a spec's sections share. */
export interface SpecContext {
  /** The plugin's name. */
  readonly name: string;
  /** Its entry's `config`. */
  readonly config: JsonObject;
  readonly egress: EgressPolicy;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Adds to `Config.secrets` a value that is in no config file. */
  keepSecret(value: string): void;
  /** For what does not stop the daemon. It is logged at start-up, and shown by `validate`. */
  warn(message: string): void;
}
