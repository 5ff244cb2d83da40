import { GestaltError } from "../errors.js";
import { SecretsProvider } from "../gen/gestalt/provider/v1/secrets_pb.js";
import {
  defineProvider,
  type Lifecycle,
  type Provider,
  type ProviderDefinition,
} from "../provider/provider.js";
import { withheld } from "../provider/withheld.js";
import { type CallContext, implement } from "../rpc/index.js";

export interface SecretsBackend extends Lifecycle {
  /**
   * The value, or undefined if there is no such secret. Throw a GestaltError, `permission_denied`
   * or `unavailable`, to tell the operator why it cannot be read. The message of any other error
   * is withheld, because a parser's may quote the secret.
   */
  get(name: string, context: CallContext): string | undefined | Promise<string | undefined>;
}

/**
 * Makes a secrets provider, which resolves the config's `{secret: {provider, name}}` refs.
 *
 * @example
 * export default defineSecretsProvider({
 *   configure: ({ url }: Config) => ({ get: (name, { signal }) => lookUp(url, name, signal) }),
 * });
 */
export function defineSecretsProvider<Config>(
  definition: ProviderDefinition<Config, SecretsBackend>,
): Provider {
  return defineProvider("secrets", definition, (backend) => [
    implement(SecretsProvider, {
      async getSecret({ name }, call) {
        if (name === "") throw new GestaltError("invalid_argument", "a secret needs a name");
        try {
          const value = await backend().get(name, call);
          if (value !== undefined) return { value };
        } catch (thrown) {
          throw withheld(thrown);
        }
        throw new GestaltError("not_found", `there is no secret "${name}"`);
      },
    }),
  ]);
}
