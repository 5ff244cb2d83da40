import type { ConnectionResult, Plugin } from "gestaltd/client";
import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";
import { type ChoiceFlags, findPlugin } from "./catalog.js";
import { type BrowserFlags, connectInBrowser } from "./connect-in-browser.js";
import { askParams, choose, readCredentials } from "./connect-questions.js";

interface ConnectFlags extends ChoiceFlags, BrowserFlags {
  param?: string[];
  scope?: string[];
}

export async function connect(context: Context, name: string, flags: ConnectFlags): Promise<void> {
  const { connections } = context.client;
  const plugin = await findPlugin(context, name);
  if (!plugin) {
    const listing = context.commandLine("plugin", "list");
    throw new Error(`there is no plugin "${name}" that you may use; list them with: ${listing}`);
  }
  const connection = await connectionOf(context, plugin, flags.connection);
  const isOAuth = connection.authTypes.includes("oauth");
  if (flags.scope && !isOAuth)
    throw new UsageError(`--scope is for OAuth, which "${name}" does not use`);
  const target = {
    integration: name,
    connection: connection.name,
    instance: flags.instance,
    connectionParams: await askParams(context, connection, flags.param ?? []),
  };

  let result = isOAuth
    ? await connectInBrowser(context, { ...target, scopes: flags.scope }, flags)
    : await connections.connectManual({
        ...target,
        credentials: await readCredentials(context, connection),
      });
  if (result.status === "selection_required") result = await select(context, result, flags);
  if (result.status !== "connected") throw new Error(result.statusMessage ?? result.status);
  context.print(result, () => context.terminal.out.line(`Connected ${nameOf(result)}.`));
}

export async function disconnect(
  context: Context,
  name: string,
  flags: ChoiceFlags,
): Promise<void> {
  const result = await context.client.connections.disconnect(name, flags);
  context.print(result, () => context.terminal.out.line(`Disconnected ${nameOf(result)}.`));
}

function nameOf({ integration, connection, instance }: Omit<ConnectionResult, "status">): string {
  const details = Object.entries({ connection, instance })
    .filter(([, name]) => name !== "default")
    .map((detail) => detail.join(" "));
  return oneLine(integration + (details.length > 0 ? ` (${details.join(", ")})` : ""));
}

async function connectionOf(context: Context, plugin: Plugin, wanted: string | undefined) {
  const own = plugin.connections.filter(({ mode }) => mode === "user");
  if (own.length === 0)
    throw new Error(
      `plugin "${plugin.name}" takes no credential of yours, so there is none to connect`,
    );
  const usual = own.find((one) => one.default || own.length === 1);
  if (usual && wanted === undefined) return usual;
  return choose(context, {
    what: "connection",
    wanted,
    items: own,
    describe: ({ name, displayName }) => ({ id: name, name: displayName ?? name }),
  });
}

async function select(context: Context, pending: ConnectionResult, { candidate }: ConnectFlags) {
  const { pendingToken = "", candidates: items = [] } = pending;
  const { id } = await choose(context, {
    what: "candidate",
    wanted: candidate,
    items,
    describe: (one) => one,
  });
  return context.client.connections.select({ pendingToken, candidateId: id });
}
