import { randomUUID } from "node:crypto";
import { timestampNow } from "@bufbuild/protobuf/wkt";
import { actorToWire } from "../../sdk/agent/wire.js";
import type { WorkflowTarget } from "../../sdk/client/schemas/workflows.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { Config } from "../config/types.js";
import type { Authenticator } from "../identity/authenticator.js";
import { type Caller, type Credential, LOCAL_USER, permitsOf } from "../identity/caller.js";
import { intersect, toPermissions } from "../identity/permits.js";
import type { AuthorityRecord, Store } from "../store/index.js";
import type { Backend } from "./providers.js";
import { executionRefOf } from "./reach.js";
import type { Authorities } from "./types.js";
import { targetToWire } from "./wire.js";

export interface AuthoritiesDependencies {
  readonly config: Config;
  readonly store: Store;
  readonly authenticator: Authenticator;
}

const refused = (why: string) => new GestaltError("permission_denied", why);

/** The command's login counts as a browser's, so logging out or in again stops no workflow. */
const lasting = (credential: Credential | undefined): Credential | undefined =>
  credential?.isLogin ? { ...credential, kind: "session" } : credential;

export function createAuthorities(dependencies: AuthoritiesDependencies): Authorities {
  const { config, store, authenticator } = dependencies;

  /** The config may have changed since the plugin acted. */
  function asConfigured({ plugin, permits }: NonNullable<Caller["via"]>) {
    const entry = config.providers.find(({ kind, name }) => kind === "plugin" && name === plugin);
    if (entry) return { plugin, permits: intersect(permits, entry.invokes) };
    throw refused(`plugin "${plugin}", which made this workflow, is no longer configured`);
  }

  return {
    async resume(provider, executionRef) {
      const record =
        executionRef && (await store.workflowDefinitions.authorities.get(executionRef));
      if (!record || record.provider !== provider)
        throw refused("this workflow was deleted, or was not made through this daemon");
      const { subject, credential, via, eventDepth } = record.caller;
      if (config.server.authentication && subject.id === LOCAL_USER.id && !credential)
        throw refused("this workflow was made without a login, which the daemon now needs");
      const earlier: Caller = {
        ...{ subject, credential: lasting(credential), eventDepth, via: via && asConfigured(via) },
        ...{ source: "workflow", requestId: randomUUID(), depth: 0 },
      };
      const caller = await authenticator.resume(earlier).catch((error) => {
        if (!hasCode(error, "unauthenticated")) throw error;
        throw refused(`the user or token that made this workflow is refused: ${messageOf(error)}`);
      });
      return { caller, target: record.target };
    },
  };
}

/** Lends the caller's rights, as far as they go now, to one target on one provider. */
export function authorityOf(
  caller: Caller,
  provider: string,
  target: WorkflowTarget,
  unique: string = randomUUID(),
): AuthorityRecord {
  const { subject, credential, via } = caller;
  return {
    ...{ id: executionRefOf(caller, unique), version: randomUUID(), provider, target },
    ...{ owner: subject.id, caller: { subject, credential, via } },
  };
}

/** Gives a provider its copy, which the daemon never reads back. So one may do without them. */
export async function putReference(
  { client }: Backend,
  { id, provider, target, caller }: AuthorityRecord,
  { revoked = false, ...options }: CallOptions & { readonly revoked?: boolean } = {},
): Promise<void> {
  const reference = {
    ...{ id, providerName: provider, target: targetToWire(target) },
    ...actorToWire(caller.subject),
    credentialSubjectId: caller.subject.id,
    callerPluginName: caller.via?.plugin,
    permissions: toPermissions(permitsOf(caller) ?? []),
    createdAt: timestampNow(),
    revokedAt: revoked ? timestampNow() : undefined,
  };
  await client.putExecutionReference({ reference }, options).catch((error) => {
    if (!hasCode(error, "unimplemented")) throw error;
  });
}
