import { SecretsProvider } from "../../sdk/gen/gestalt/provider/v1/secrets_pb.js";
import { createClient } from "../../sdk/rpc/index.js";
import type { Deployment } from "../artifacts/index.js";
import type { SecretAnswer, SecretAnswers, SecretRequests } from "../config/secret-refs.js";
import type { Environment, ProviderEntry, ServerConfig } from "../config/types.js";
import { type FirstStart, Host } from "../host/index.js";
import { complaintOf } from "../secrets/index.js";
import { createTelemetry, printable, silenced } from "../telemetry/index.js";

const READS_AT_ONCE = 8;

type Providers = Pick<Deployment, "config" | "providers">;

/** A secrets provider has done its work once the config is loaded, unless callers fetch from it. */
export function outlastsLoading({ kind, name }: ProviderEntry, config: ServerConfig): boolean {
  return (
    kind !== "secrets" ||
    config.fetchableSecrets.some(
      ({ location }) => "provider" in location && location.provider === name,
    )
  );
}

/**
 * Runs the secrets providers for as long as `work` takes. What they print is not logged, since the
 * values that would have to be masked are not known yet.
 */
export async function withSecretsProviders<T>(
  { config, providers }: Providers,
  env: Environment,
  work: (starts: FirstStart[]) => T | Promise<T>,
): Promise<T> {
  const host = new Host(
    { config, providers: providers.filter(({ entry }) => entry.kind === "secrets") },
    createTelemetry(silenced(config)),
    env,
  );
  try {
    await host.launch(() => []);
    return await work(await host.allStarted());
  } finally {
    await host.stop();
  }
}

export function readSecrets(
  deployment: Providers,
  requests: SecretRequests,
  env: Environment,
): Promise<SecretAnswers> {
  return withSecretsProviders(deployment, env, async (starts) => {
    const deadline = Date.now() + deployment.config.server.limits.startupTimeoutMs;
    const answers = starts.map(async (start) => {
      const { name } = start.hosted.provider.entry;
      return [name, await readAll(start, [...(requests.get(name) ?? [])], deadline)] as const;
    });
    return new Map(await Promise.all(answers));
  });
}

async function readAll(
  { hosted, label, error }: FirstStart,
  names: readonly string[],
  deadline: number,
): Promise<Map<string, SecretAnswer>> {
  if (error) {
    // The cause may be long, so it is told once.
    const cause = (at: number) =>
      at === 0 ? printable(error.message) : `${label} failed to start`;
    return new Map(names.map((name, at) => [name, { complaint: `cannot be read: ${cause(at)}` }]));
  }
  const rpc = createClient(SecretsProvider, hosted.channel);
  const answers = new Map<string, SecretAnswer>();
  const waiting = names.values();
  const reader = async () => {
    for (const name of waiting) {
      const answer = await rpc
        .getSecret({ name }, { deadline })
        .catch((thrown) => ({ complaint: complaintOf(thrown, label) }));
      answers.set(name, answer);
    }
  };
  await Promise.all(Array.from({ length: READS_AT_ONCE }, reader));
  return answers;
}
