import { GestaltError } from "../../sdk/errors.js";
import type { Implementation } from "../../sdk/rpc/index.js";
import type { Policy, ServerConfig } from "../config/types.js";
import type { WorkflowsConfig } from "../config/workflows.js";
import type { HostedProvider } from "../host/index.js";
import type { Permit } from "../identity/permits.js";
import type { Users } from "../identity/users.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { Audit, Provenance } from "../telemetry/index.js";
import { Catalogs } from "./catalogs.js";
import { Graph, type Party } from "./graph.js";
import { Groups } from "./groups.js";
import { GuardedPlugins } from "./guarded-plugins.js";
import { checkSubjectId, Members } from "./members.js";
import type { ShareableKind } from "./model.js";
import { guardOf, Policies } from "./policies.js";
import { readService } from "./read-service.js";
import { Relationships } from "./relationships.js";
import { Roles } from "./roles.js";
import { Sharing } from "./sharing.js";
import { admissionOf, type Standing } from "./standing.js";

export type { Catalogs, View } from "./catalogs.js";
export type { PluginView } from "./plugin-view.js";
export type { Roles } from "./roles.js";
export type { SharedRole, Sharing } from "./sharing.js";

export interface AccessDependencies {
  readonly config: ServerConfig;
  /** The authorization providers. */
  readonly hosted: readonly HostedProvider[];
  readonly users: Users;
  readonly plugins: PluginRegistry;
  readonly audit: Audit;
  readonly workflows?: WorkflowsConfig | undefined;
}

/** Who may do what. A question that cannot be answered rejects with `unavailable`. */
export interface Access {
  readonly catalogs: Catalogs;
  readonly plugins: GuardedPlugins;
  readonly groups: Groups;
  readonly relationships: Relationships;
  /** For plugins to call. Undefined without a provider. */
  readonly readService: Implementation | undefined;
  sharing(kind: ShareableKind): Sharing;
  /** A `Caller` will do, and so will `{ subject: { id }, groups }` of a stored user. */
  isAdministrator(party: Party): Promise<boolean>;
  /** Their roles in a policy, with those granted for the plugin `grantsOf`, or else for the admin API. */
  standing(party: Party, policy: Policy, grantsOf?: string): Promise<Standing>;
  /** The members of the admin policy. It throws `not_configured` if there is none. */
  administrators(): Roles;
  /** Deletes a subject's grants, and takes them out of every group and shared object. */
  forget(from: Provenance, subjectId: string): Promise<void>;
}

export function createAccess({
  config,
  hosted,
  users,
  plugins,
  audit,
  workflows,
}: AccessDependencies): Access {
  const { provider, admin, byPlugin } = config.authorization;
  const selected = hosted.find((one) => one.provider.entry.name === provider);
  const graph = selected && new Graph(selected);
  const policies = new Policies(users, graph);
  const members = new Members(graph, users, audit);
  const guards = new Map([...byPlugin].map(([name, policy]) => [name, guardOf(policy, name)]));
  const adminGuard = admin && guardOf(admin.policy);
  return {
    catalogs: new Catalogs(plugins, guards, policies, workflows && namedBy(workflows)),
    plugins: new GuardedPlugins({ plugins, guards, graph, members, policies }),
    groups: new Groups(graph, members),
    relationships: new Relationships(graph, members),
    readService: graph && readService(graph, selected.channel),
    sharing: (kind) => new Sharing(kind, graph, members, audit),
    async isAdministrator(party) {
      if (!config.authentication) return true;
      if (!adminGuard) return false;
      const standing = await policies.standing(party, adminGuard);
      if (admissionOf(standing, admin.allowedRoles)) return true;
      if (standing.doubt) throw standing.doubt;
      return false;
    },
    standing: (party, policy, grantsOf) =>
      policies.standing(party, guards.get(grantsOf ?? "") ?? guardOf(policy, grantsOf)),
    administrators() {
      if (adminGuard) return new Roles(adminGuard, members, policies);
      throw new GestaltError("not_configured", "this needs server.admin.authorizationPolicy");
    },
    async forget(from, id) {
      if (!graph) return;
      await members.audited(from, "subject.forget", [{ kind: "subject", id }], () =>
        graph.deleteAll({ subject: checkSubjectId(id) }),
      );
    },
  };
}

function namedBy({ schedules, eventTriggers }: WorkflowsConfig): Permit[] {
  return [...schedules, ...eventTriggers].flatMap(({ request: { target } }): Permit[] => {
    if (target.plugin) return [{ plugin: target.plugin.name, operation: target.plugin.operation }];
    return (target.agent?.toolRefs ?? []).flatMap(
      ({ pluginName, plugin = pluginName, operation }) => (plugin ? [{ plugin, operation }] : []),
    );
  });
}
