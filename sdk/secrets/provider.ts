import { GestaltError } from "../errors.js";
import { SecretsProvider } from "../gen/gestalt/provider/v1/secrets_pb.js";
import {
  defineProvider,
  type Lifecycle,
  type Provider,
  type ProviderDefinition,
} from "../provider/provider.js";
import { type CallContext, implement } from "../rpc/index.js";

const NETWORK_CODE =
  /^(ECONN(REFUSED|RESET)|E(HOST|NET)UNREACH|ENOTFOUND|EAI_AGAIN|ETIMEDOUT|UND_ERR_(SOCKET|\w+_TIMEOUT))$/;
const MAX_CAUSES = 5;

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
          throw shownToOperator(thrown);
        }
        throw new GestaltError("not_found", `there is no secret "${name}"`);
      },
    }),
  ]);
}

function shownToOperator(thrown: unknown): GestaltError {
  if (thrown instanceof GestaltError) return thrown;
  const code = systemCodeOf(thrown);
  if (code && NETWORK_CODE.test(code)) return new GestaltError("unavailable", code);
  const what = [thrown instanceof Error ? thrown.name : "a value", code].filter(Boolean).join(" ");
  return new GestaltError("internal", `it threw ${what}, whose text may hold a secret`);
}

/** `fetch` and most clients wrap the error that has the code. */
function systemCodeOf(thrown: unknown): string | undefined {
  let error = thrown;
  for (let depth = 0; depth < MAX_CAUSES && error instanceof Error; depth++) {
    if ("code" in error && typeof error.code === "string") return error.code;
    error = error.cause;
  }
  return undefined;
}
