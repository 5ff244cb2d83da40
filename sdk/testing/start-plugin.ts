import { randomUUID } from "node:crypto";
import { GestaltError, isErrorCode } from "../errors.js";
import { IntegrationProvider } from "../gen/gestalt/provider/v1/plugin_pb.js";
import { isJsonObject, type JsonObject, type JsonValue, parseJson } from "../json.js";
import type { UpstreamCredential } from "../plugin/credential.js";
import type { Provider } from "../provider/provider.js";
import { createClient } from "../rpc/index.js";
import { type RunningProvider, startProvider } from "./start-provider.js";

const CALL_TIMEOUT_MS = 60_000;

export interface RunningPlugin extends RunningProvider {
  /** Gives the operation's result, or throws the GestaltError that its caller would get. */
  invoke(
    operation: string,
    input?: JsonObject,
    caller?: {
      readonly subjectId?: string;
      readonly role?: string;
      readonly credential?: Partial<UpstreamCredential>;
    },
  ): Promise<JsonValue>;
}

/**
 * Serves a plugin in this process. There is no daemon, so there are no host services, and input is
 * checked against a Standard Schema but not against a plain JSON Schema.
 *
 * @example
 * const { invoke, close } = await startPlugin(plugin, { greeting: "Hi" });
 * assert.deepEqual(await invoke("greet", { name: "Ada" }), { message: "Hi, Ada!" });
 */
export async function startPlugin(plugin: Provider, config?: JsonObject): Promise<RunningPlugin> {
  const running = await startProvider(plugin, config);
  const rpc = createClient(IntegrationProvider, running.channel);
  return {
    ...running,
    async invoke(operation, params = {}, { subjectId = "user:test", role, credential } = {}) {
      const subject = { id: subjectId, kind: subjectId.split(":")[0] };
      const {
        token,
        params: connectionParams,
        mode = "user",
        connection = "default",
        instance = "default",
      } = credential ?? {};
      const context = {
        subject,
        access: { role },
        credential: credential && { mode, connection, instance },
      };
      const { status, body } = await rpc.execute(
        { operation, params, token, connectionParams, invocationId: randomUUID(), context },
        { deadline: Date.now() + CALL_TIMEOUT_MS },
      );
      const result = parseJson(body) ?? null;
      if (status < 400) return result;
      const { code, detail = body } = isJsonObject(result) ? result : {};
      throw new GestaltError(isErrorCode(code) ? code : "unknown", String(detail));
    },
  };
}
