import type { MessageInitShape } from "@bufbuild/protobuf";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type {
  HTTPSubjectRequestSchema,
  IntegrationProvider,
  PostConnectCredentialSchema,
  ResolveHTTPSubjectResponse,
} from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { isJsonObject, parseJson } from "../../../sdk/json.js";
import type { Client } from "../../../sdk/rpc/index.js";
import { createMask } from "../../config/redact.js";
import type { HostedProvider } from "../../host/index.js";
import type { Caller } from "../../identity/caller.js";

const TIMEOUT_MS = 10_000;

/** The calls of a plugin's program that are no operations. */
export interface PluginHooks {
  /** Gives params to store with a new credential: none, if the program has no such hook. */
  postConnect(
    credential: MessageInitShape<typeof PostConnectCredentialSchema>,
  ): Promise<Readonly<Record<string, string>>>;
  /** Asks whom a webhook's delivery is from. Undefined if the program has no such hook. */
  resolveHttpSubject(
    caller: Caller,
    request: MessageInitShape<typeof HTTPSubjectRequestSchema>,
  ): Promise<ResolveHTTPSubjectResponse | undefined>;
}

export function hooksOf(
  hosted: HostedProvider,
  client: Client<typeof IntegrationProvider>,
): PluginHooks {
  return {
    async postConnect(token) {
      // A program that has never started is asked, and so fails: it may have the hook.
      if (hosted.greeting()?.metadata?.supportsPostConnect === false) return {};
      const { accessToken = "", refreshToken = "" } = token;
      const reply = await handingOver(
        hosted,
        [accessToken, ...fieldsIn(accessToken), refreshToken],
        () =>
          unlessUnimplemented(client.postConnect({ token }, { deadline: Date.now() + TIMEOUT_MS })),
      );
      return reply?.metadata ?? {};
    },
    resolveHttpSubject({ subject, traceparent }, request) {
      const options = { deadline: Date.now() + TIMEOUT_MS, traceparent };
      return unlessUnimplemented(
        client.resolveHTTPSubject({ request, context: { subject } }, options),
      );
    },
  };
}

/** Makes a call that gives a program secrets, and keeps them out of its output and its error. */
export async function handingOver<T>(
  hosted: HostedProvider,
  secrets: readonly string[],
  call: () => Promise<T>,
): Promise<T> {
  hosted.conceal(secrets);
  try {
    return await call();
  } catch (error) {
    if (!(error instanceof GestaltError)) throw error;
    throw new GestaltError(error.code, createMask(secrets)(error.message));
  }
}

/** The token of a credential that has several fields is a JSON object of them. */
function fieldsIn(token: string): string[] {
  const fields = parseJson(token);
  return isJsonObject(fields) ? Object.values(fields).filter((one) => typeof one === "string") : [];
}

function unlessUnimplemented<T>(reply: Promise<T>): Promise<T | undefined> {
  return reply.catch((error) => {
    if (hasCode(error, "unimplemented")) return undefined;
    throw error;
  });
}
