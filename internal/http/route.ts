import type { FastifyReply, FastifyRequest } from "fastify";
import type { JSONSchema } from "json-schema-to-ts";
import type { ShapeOf } from "../../sdk/client/schemas/fields.js";
import type { Encoding, SchemaChecker } from "../broker/index.js";
import type { Caller } from "../identity/caller.js";
import { withoutUnset } from "./unset-fields.js";

export const API_PREFIX = "/api/v1";
export const ADMIN_PREFIX = "/admin/api/v1";
export const BYTES_TYPE = "application/octet-stream";

declare module "fastify" {
  interface FastifyContextConfig {
    /** Absent for a request that matched no route. */
    readonly route?: RouteSpec;
  }
}

type ObjectSchema = JSONSchema & object;
type ParamsOf<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamsOf<Rest>
  : never;

export type Request = FastifyRequest<{
  Params: Record<string, string>;
  Querystring: Record<string, unknown>;
}>;

/**
 * Who may call a route. `Gate` enforces it, before the body is read.
 *
 * - `anyone` needs no credential, and any that is sent is ignored.
 * - `subject` is a user or a service account, but not by way of a narrowed API token.
 * - `subject-or-narrowed` admits those too. Its service must keep them within their permissions.
 * - `admin` is an administrator, and never a narrowed token.
 */
export type Access = "anyone" | "subject" | "subject-or-narrowed" | "admin";

/** One request, and what the server knows of it. */
export interface Exchange {
  readonly caller: Caller;
  readonly request: Request;
  readonly reply: FastifyReply;
}

/** What a route says of itself. It drives access, validation and the OpenAPI document. */
export interface RouteSpec<
  Path = string,
  Query = ObjectSchema | undefined,
  Body = ObjectSchema | undefined,
> {
  readonly method: "GET" | "POST" | "PATCH" | "PUT" | "DELETE";
  /** Under `prefix`, with parameters in braces. */
  readonly path: Path;
  /** `/api/v1` unless given. */
  readonly prefix?: string;
  readonly access: Access;
  /** It belongs to the plugin that `{plugin}` names, and takes that plugin's `auth.provider`. */
  readonly ofPlugin?: boolean;
  /** For load balancers: it is answered under any Host, and while the daemon starts. */
  readonly probe?: boolean;
  /** It stays on the public listener, though it is outside `/api/v1`. */
  readonly public?: boolean;
  /** `request.body` is the bytes as they came, of any media type, or undefined. */
  readonly rawBody?: boolean;
  /** What the body holds, if the handler reads it from `request.raw` and bounds it itself. */
  readonly streamedBody?: string;
  /** Another site may send a browser here, even on a daemon that has no login. */
  readonly landing?: boolean;
  readonly id: string;
  readonly summary: string;
  readonly query?: Query;
  readonly body?: Body;
  /** An optional field may be sent empty or null to leave it unset, and a `readOnly` one is dropped. */
  readonly lenient?: boolean;
  /** Request headers that it reads, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>;
  /** 200 unless given. With 101, it takes a WebSocket. */
  readonly status?: number;
  /** The reply's schema for each media type. */
  readonly replies: Readonly<Record<string, object>>;
}

export interface Route extends RouteSpec {
  /** Resolves to the reply's body, or to `reply` once it has sent one itself. */
  handle(exchange: Exchange, schemas: SchemaChecker): unknown;
}

interface Input<Path, Query, Body> extends Exchange {
  readonly params: Readonly<Record<ParamsOf<Path>, string>>;
  readonly query: ShapeOf<Query>;
  readonly body: ShapeOf<Body>;
}

export const fullPath = ({ prefix = API_PREFIX, path }: Pick<RouteSpec, "prefix" | "path">) =>
  prefix + path;

export const json = (schema: object) => ({ "application/json": schema });

/** Declares a route whose handler is given its input checked, and typed by the same schemas. */
export function route<
  const Path extends string,
  const Query extends ObjectSchema | undefined = undefined,
  const Body extends ObjectSchema | undefined = undefined,
>(
  spec: RouteSpec<Path, Query, Body>,
  handle: (input: NoInfer<Input<Path, Query, Body>>) => unknown,
): Route {
  return {
    ...spec,
    handle({ caller, request, reply }, schemas) {
      const check = (schema: object | undefined, sent: unknown, encoding: Encoding) => {
        const value = spec.lenient ? withoutUnset(schema, sent) : sent;
        if (schema) schemas.check(schema, value, encoding);
        return schema && value;
      };
      const query = check(spec.query, request.query, "text");
      const body = check(spec.body, request.body === undefined ? {} : request.body, "json");
      if (spec.status) reply.code(spec.status);
      // The router has matched the parameters, and `check` has proved the other two.
      return handle({ caller, request, reply, params: request.params, query, body } as Input<
        Path,
        Query,
        Body
      >);
    },
  };
}
