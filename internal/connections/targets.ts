import { GestaltError } from "../../sdk/errors.js";
import type { ConnectionSpec, PluginSpec } from "../artifacts/index.js";
import type { ConnectionAddress } from "../store/index.js";

export const DEFAULT_INSTANCE = "default";
const INSTANCE_NAME = /^[A-Za-z0-9][\w.@-]{0,63}$/;

/** A stored credential's place, and the connection that it is of. */
export interface Target {
  readonly address: ConnectionAddress;
  readonly plugin: PluginSpec;
  readonly spec: ConnectionSpec;
}

export interface TargetRequest {
  readonly integration: string;
  readonly connection?: string | undefined;
  readonly instance?: string | undefined;
}

const invalid = (why: string) => new GestaltError("invalid_argument", why);

export const isOAuth = ({ auth }: ConnectionSpec) => !("fields" in auth);

export function connectionNamed(
  plugin: string,
  { connections }: Pick<PluginSpec, "connections">,
  name: string,
): ConnectionSpec {
  const found = connections.get(name);
  if (found) return found;
  const names = [...connections.keys()].join(", ");
  const quoted = JSON.stringify(name.slice(0, 100));
  throw invalid(`plugin "${plugin}" has no connection ${quoted}; choose from ${names}`);
}

/** What a request to connect means. Without a name it takes the default, or the only one that fits. */
export function targetOf(
  spec: PluginSpec | undefined,
  subjectId: string,
  request: TargetRequest,
  way: "oauth" | "manual",
): Target {
  const { integration: plugin } = request;
  const instance = request.instance || DEFAULT_INSTANCE;
  if (!INSTANCE_NAME.test(instance)) {
    throw invalid(
      'field "instance" must be at most 64 letters, digits, "_", ".", "@" and "-", and start with a letter or digit',
    );
  }
  const own = [...(spec?.connections.values() ?? [])].filter(({ mode }) => mode === "user");
  if (!spec || own.length === 0)
    throw invalid(`plugin "${plugin}" takes no credential of yours, so there is none to connect`);
  const fitting = own.filter((one) => isOAuth(one) === (way === "oauth"));
  const choices = (fitting.length > 0 ? fitting : own).map(({ name }) => name);
  const usual = choices.length === 1 ? choices[0] : spec.defaultConnection;
  const name = request.connection || choices.find((one) => one === usual);
  if (!name) throw invalid(`field "connection" is required; choose from ${choices.join(", ")}`);

  const chosen = connectionNamed(plugin, spec, name);
  const it = `connection "${name}" of plugin "${plugin}"`;
  if (chosen.mode !== "user") throw invalid(`${it} has mode ${chosen.mode}, so nobody connects it`);
  if (!fitting.includes(chosen)) {
    const route = isOAuth(chosen) ? "start-oauth" : "connect-manual";
    throw invalid(`${it} is of type ${chosen.auth.type}; use POST /api/v1/auth/${route}`);
  }
  if (chosen.lack) throw notConfigured(plugin, chosen.lack);
  return { address: { subjectId, plugin, connection: name, instance }, plugin: spec, spec: chosen };
}

export const notConfigured = (plugin: string, lack: string) =>
  new GestaltError("not_configured", `plugin "${plugin}": ${lack}; ask the daemon's operator`);

/** The command that connects an address, with no more flags than it needs. */
export function connectCommand(
  { connections }: Pick<PluginSpec, "connections">,
  { plugin, connection, instance }: Omit<ConnectionAddress, "subjectId">,
): string {
  const isOnly = [...connections.values()].filter(({ mode }) => mode === "user").length === 1;
  // An instance that a call named was never checked, and the command is meant to be pasted.
  const name = INSTANCE_NAME.test(instance) ? instance : "NAME";
  return [
    `gestalt plugin connect ${plugin}`,
    ...(isOnly ? [] : [`--connection ${connection}`]),
    ...(instance === DEFAULT_INSTANCE ? [] : [`--instance ${name}`]),
  ].join(" ");
}
