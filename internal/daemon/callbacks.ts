import { hostServiceVariable } from "../../sdk/provider/protocol.js";
import type { Implementation } from "../../sdk/rpc/index.js";
import { agentManagerService } from "../agents/index.js";
import { pluginInvokerService } from "../broker/index.js";
import type { ProviderEntry } from "../config/types.js";
import type { Binding, Host } from "../host/index.js";
import type { HttpDependencies } from "../http/server.js";
import type { InvocationTokens } from "../identity/invocation-tokens.js";
import type { OwnerKeys } from "../sandboxes/owner-keys.js";
import { agentUsageService, withSpans } from "../telemetry/index.js";
import type { Executor } from "../workflows/execution/index.js";
import { workflowManagerService } from "../workflows/manager/index.js";

/** The daemon's services that a provider may call. */
export function callbacksOf(
  entry: ProviderEntry,
  { access, agents, broker, workflows, workspaces, schemas, telemetry }: HttpDependencies,
  host: Host,
  tokens: InvocationTokens,
  executions: Executor,
  ownerKeys: OwnerKeys,
): Binding[] {
  const { kind, name, invokes } = entry;
  const traced = (service: Implementation) => withSpans(service, { kind, name }, telemetry.tracer);
  if (kind === "agent") {
    const services = [
      traced(agents.hostService(name)),
      agentUsageService(name, telemetry),
      workspaces.service(entry),
    ];
    return [{ variables: [hostServiceVariable("AGENT_HOST")], services }];
  }
  if (kind === "runtime") {
    const ruleOf = async (id: string) =>
      host.egressRule(name, id) ?? workspaces.egressRule(name, id);
    const variables = [hostServiceVariable("SANDBOX_EGRESS")];
    const services = [host.egress.service(ruleOf)];
    const keys = ownerKeys.serviceFor(name);
    if (keys) {
      variables.push(hostServiceVariable("SANDBOX_CREDENTIALS"));
      services.push(keys);
    }
    return [{ variables, services }];
  }
  if (kind === "workflow") {
    const variables = [hostServiceVariable("WORKFLOW_HOST")];
    return [{ variables, services: [traced(executions.hostService(name))] }];
  }
  if (kind !== "plugin") return [];
  const holder = { plugin: name, permits: invokes };
  const { readService } = access;
  return [
    {
      variables: [
        ...(readService ? [hostServiceVariable("AUTHORIZATION")] : []),
        hostServiceVariable("PLUGIN_INVOKER"),
        hostServiceVariable("AGENT_MANAGER"),
        hostServiceVariable("WORKFLOW_MANAGER"),
      ],
      services: [
        ...(readService ? [traced(readService)] : []),
        traced(pluginInvokerService(holder, tokens, broker)),
        traced(agentManagerService(holder, tokens, agents, schemas)),
        traced(workflowManagerService(holder, tokens, workflows, schemas)),
      ],
    },
  ];
}
