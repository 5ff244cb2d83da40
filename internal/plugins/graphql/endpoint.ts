import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject, parseJson } from "../../../sdk/json.js";
import { createMask } from "../../config/redact.js";
import { ReplyTooLargeError } from "../../host/index.js";
import { fillUrl, type Sender, sendRequest } from "../http/send.js";
import type { OperationResult } from "../plugin.js";
import type { SurfaceContext } from "../surface.js";

const HEADERS = {
  "content-type": "application/json",
  accept: "application/graphql-response+json, application/json",
};
const QUOTED_CHARACTERS = 300;

interface Reply extends OperationResult {
  /** The body's fields. A failure that is not JSON has none. */
  readonly fields: JsonObject;
}

export interface Endpoint {
  /** The subject of a sentence about it. */
  readonly server: string;
  /** The body is the server's own, and the status a failure's when it has errors and no data. */
  send(sender: Sender, request: JsonObject, safe: boolean): Promise<Reply>;
}

export function endpointOf(template: string, context: SurfaceContext): Endpoint {
  const server = `the GraphQL server of plugin "${context.name}"`;
  return {
    server,
    async send(sender, request, safe) {
      const reply = await sendRequest(context, sender, {
        url: fillUrl(template, context.spec, sender.credential),
        ...{ method: "POST", headers: HEADERS, body: JSON.stringify(request), safe },
      });
      const body = reply.body.toString();
      const parsed = parseJson(body);
      const fields = isJsonObject(parsed) ? parsed : {};
      if (reply.status >= 400) return { status: reply.status, body, fields };
      const status = statusOf(fields);
      if (status) return { status, body, fields };
      const type = reply.headers["content-type"] ?? "no media type";
      throw new GestaltError(
        "provider_failed",
        `${server} answered with what is not GraphQL (status ${reply.status}, ${type}); check surfaces.graphql.url`,
      );
    },
  };
}

/** Most servers answer 200 whatever happened. A request that never began to run has no `data`. */
function statusOf({ data, errors }: JsonObject): number | undefined {
  const hasErrors = Array.isArray(errors) && errors.length > 0;
  if (!hasErrors) return isJsonObject(data) ? 200 : undefined;
  if (data === undefined) return 400;
  return isJsonObject(data) && Object.values(data).some((value) => value !== null) ? 200 : 422;
}

/** The server's `__schema`. One that is too large with its descriptions is asked for without. */
export async function introspect(
  endpoint: Endpoint,
  sender: Sender,
  queryOf: (options: { descriptions: boolean }) => string,
): Promise<JsonObject> {
  const ask = (descriptions: boolean) =>
    endpoint.send(sender, { query: queryOf({ descriptions }) }, true);
  const { status, fields } = await ask(true).catch((error) => {
    if (error instanceof ReplyTooLargeError) return ask(false);
    throw error;
  });
  const { data, errors } = fields;
  if (isJsonObject(data) && isJsonObject(data.__schema)) return data.__schema;
  const [first] = Array.isArray(errors) ? errors : [];
  const said = isJsonObject(first) ? String(first.message) : `status ${status}`;
  const why = createMask(sender.credential.secrets)(said).slice(0, QUOTED_CHARACTERS);
  throw new GestaltError(
    "provider_failed",
    `${endpoint.server} did not give its schema (${why}); the operation "graphql" works without it`,
  );
}
