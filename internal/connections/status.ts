import type { Plugin } from "../../sdk/client/schemas/plugins.js";
import type { ConnectionSpec, PluginSpec } from "../artifacts/index.js";
import type { ConnectionRecord } from "../store/index.js";
import { askedParams } from "./params.js";
import { isOAuth } from "./targets.js";
import { isSpent } from "./vault.js";

/** The part of a plugin's row that tells of its connections. It holds no secret and no param's value. */
export type ConnectionStatus = Pick<
  Plugin,
  "connected" | "instances" | "authTypes" | "connectionParams" | "credentialFields" | "connections"
>;

/** `records` is what one subject has stored for the plugin. */
export function statusOf(
  plugin: PluginSpec | undefined,
  records: readonly ConnectionRecord[],
): ConnectionStatus {
  const instances = records
    .map((record) => {
      const spec = plugin?.connections.get(record.connection);
      const isLive = spec?.mode === "user" && !isSpent(record, spec.auth.type);
      const { instance: name, connection } = record;
      return { name, connection, reconnectRequired: isLive ? undefined : true };
    })
    .sort((a, b) => a.connection.localeCompare(b.connection) || a.name.localeCompare(b.name));
  const connections = [...(plugin?.connections.values() ?? [])].map((spec) => {
    const { name, displayName, mode, lack } = spec;
    const isStored = instances.some((one) => one.connection === name && !one.reconnectRequired);
    return {
      ...{ name, displayName, mode, ...formOf(spec) },
      connected: mode === "user" ? isStored : !lack,
      connectable: mode === "user" && !lack,
      default: name === plugin?.defaultConnection || undefined,
    };
  });
  const own = connections.filter(({ mode }) => mode === "user");
  const first = own.find((one) => one.default) ?? own[0];
  // The operator's credential for some operations does not make a person count as connected.
  const counted = connections.filter((one) => one.default || one.mode === "user" || !first);
  const usual = first ? undefined : connections.find((one) => one.default);
  return {
    connected: usual?.connected ?? (counted.length === 0 || counted.some((one) => one.connected)),
    instances,
    authTypes: [...new Set(own.flatMap(({ authTypes }) => authTypes))],
    connectionParams: first?.connectionParams ?? {},
    credentialFields: first?.credentialFields ?? [],
    connections,
  };
}

/** What a person has to do and to give in order to connect. */
function formOf(spec: ConnectionSpec) {
  if (spec.mode !== "user") return { authTypes: [], credentialFields: [], connectionParams: {} };
  return {
    authTypes: [isOAuth(spec) ? "oauth" : "manual"],
    credentialFields: "fields" in spec.auth ? [...spec.auth.fields] : [],
    connectionParams: Object.fromEntries(askedParams(spec)),
  };
}
