import { messageOf } from "../../sdk/errors.js";
import type { RateLimits, ServerConfig } from "../config/types.js";
import type { HostedProvider } from "../host/index.js";
import { SEALED, type Store } from "../store/index.js";
import type { Telemetry } from "../telemetry/index.js";
import { Activity } from "./activity.js";
import { ApiTokens } from "./api-tokens.js";
import { Authenticator } from "./authenticator.js";
import { Credentials } from "./credentials.js";
import type { Keys } from "./keys.js";
import { Logins } from "./logins.js";
import { createOAuth, type OAuth } from "./oauth/index.js";
import { Provider } from "./providers.js";
import { localRateLimiter } from "./rate-limiter.js";
import { Revision } from "./revision.js";
import { Sealer } from "./sealer.js";
import { type RateLimiters, SharedRateLimiter } from "./shared-rate-limiter.js";
import { Users } from "./users.js";

const PRUNE_EVERY_MS = 10 * 60_000;

export interface IdentityDependencies {
  readonly config: ServerConfig;
  /** The authentication providers. */
  readonly hosted: readonly HostedProvider[];
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
}

/** Who there is, and how they prove it. */
export interface Identity {
  /** The one that users log in with. Undefined on a daemon without login. */
  readonly provider: Provider | undefined;
  readonly authenticator: Authenticator;
  readonly users: Users;
  readonly tokens: ApiTokens;
  readonly logins: Logins;
  readonly oauth: OAuth;
  readonly limiters: RateLimiters;
  readonly activity: Activity;
  /** Deletes expired sessions, tokens, logins and counts of requests, now and then, until `signal` aborts. */
  keepPruning(signal: AbortSignal): void;
}

export function createIdentity(dependencies: IdentityDependencies): Identity {
  const { config, hosted, store, keys, telemetry } = dependencies;
  const { authentication, rateLimit } = config;
  const providers = new Map(
    hosted.map((one) => {
      const { name } = one.provider.entry;
      return [name, new Provider(one, name === authentication?.provider)];
    }),
  );
  const provider = authentication && providers.get(authentication.provider);
  const limiter = (name: keyof RateLimits) =>
    new SharedRateLimiter({
      name,
      rate: rateLimit[name],
      records: store.rates,
      log: telemetry.log,
    });
  const limiters = {
    subject: limiter("subject"),
    login: limiter("login"),
    failedAuthentication: limiter("failedAuthentication"),
  };
  const revision = new Revision(store);
  const credentials = new Credentials(store, revision);
  const users = new Users(store, revision, credentials);
  const shared = { users, credentials, activity: new Activity(telemetry) };
  const issuing = {
    ...shared,
    provider: authentication?.provider ?? "none",
    ttlMs: config.apiTokenTtlMs,
  };
  const tokens = new ApiTokens(issuing);
  const authenticator = new Authenticator({
    ...{ ...shared, providers, revision },
    config: authentication,
    failures: limiters.failedAuthentication,
    emptyHanded: localRateLimiter(rateLimit.failedAuthentication),
  });
  const sealer = new Sealer(keys, SEALED.loginState);
  return {
    ...{ provider, users, tokens, limiters, authenticator },
    activity: shared.activity,
    oauth: createOAuth({ ...issuing, store, keys, authenticator, limiters }),
    logins: new Logins({ ...shared, provider, store, tokens, sealer, limiters }),
    keepPruning(signal) {
      const prune = () =>
        Promise.all([store.identity, store.rates].map((one) => one.prune(Date.now()))).catch(
          (error) => {
            if (!signal.aborted)
              telemetry.log.warn(`cannot delete expired credentials: ${messageOf(error)}`);
          },
        );
      const timer = setInterval(prune, PRUNE_EVERY_MS).unref();
      signal.addEventListener("abort", () => clearInterval(timer));
      void prune();
    },
  };
}
