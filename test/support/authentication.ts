import { onTestFinished } from "vitest";
import { AuthenticationProvider } from "../../sdk/gen/gestalt/provider/v1/authentication_pb.js";
import { ProviderLifecycle } from "../../sdk/gen/gestalt/provider/v1/lifecycle_pb.js";
import type { JsonObject, Provider } from "../../sdk/index.js";
import { createClient } from "../../sdk/rpc/index.js";
import { startProvider } from "../../sdk/testing/index.js";

export const CALLBACK_URL = "http://127.0.0.1:8080/api/v1/auth/login/callback";

/** The calls that the daemon would make of an authentication provider, for the current test. */
export async function startAuthentication(provider: Provider, config: JsonObject = {}) {
  const { channel, close } = await startProvider(provider, config);
  onTestFinished(close);
  const rpc = createClient(AuthenticationProvider, channel);
  return {
    rpc,
    lifecycle: createClient(ProviderLifecycle, channel),
    validate: (token: string) => rpc.validateExternalToken({ token }),
    async begin(hostState = "the-state", callbackUrl = CALLBACK_URL) {
      const { authorizationUrl, providerState } = await rpc.beginLogin({ callbackUrl, hostState });
      const complete = ({ searchParams }: URL) =>
        rpc.completeLogin({ callbackUrl, providerState, query: Object.fromEntries(searchParams) });
      return { url: new URL(authorizationUrl), complete };
    },
  };
}
