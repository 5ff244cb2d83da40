import type { FastifyReply, FastifyRequest } from "fastify";
import type { JSONSchema } from "json-schema-to-ts";
import type { ShapeOf } from "../../sdk/client/schemas/fields.js";
import type { Encoding, SchemaChecker } from "../broker/index.js";
import type { Caller } from "../identity/caller.js";

export const API_PREFIX = "/api/v1";

type ObjectSchema = JSONSchema & object;
type ParamsOf<Path> = Path extends `${string}{${infer Name}}${infer Rest}`
  ? Name | ParamsOf<Rest>
  : never;

export type Request = FastifyRequest<{
  Params: Record<string, string>;
  Querystring: Record<string, unknown>;
}>;

/** One request, and what the server knows of it. */
export interface Exchange {
  readonly caller: Caller;
  readonly request: Request;
  readonly reply: FastifyReply;
}

/** What a route says of itself. It drives both validation and the OpenAPI document. */
export interface RouteSpec<
  Path = string,
  Query = ObjectSchema | undefined,
  Body = ObjectSchema | undefined,
> {
  readonly method: "GET" | "POST" | "PATCH" | "PUT" | "DELETE";
  /** Under `/api/v1`, with parameters in braces. */
  readonly path: Path;
  readonly id: string;
  readonly summary: string;
  readonly query?: Query;
  readonly body?: Body;
  /** Request headers that it reads, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>;
  /** 200 unless given. */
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
      const check = (schema: object | undefined, value: unknown, encoding: Encoding) => {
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
