import { useQueryClient } from "@tanstack/react-query";
import type { ConnectionResult, Plugin } from "gestaltd/client";
import { Plug, Plus } from "lucide-react";
import { useEffect, useState } from "react";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { ConfirmButton } from "../ui/dialog.js";
import { Section } from "../ui/page.js";
import { setParam, useParam } from "../ui/search.js";
import { Badge, Failure, Notice } from "../ui/states.js";
import { type Connection, PLUGINS_KEY, titleOf } from "./catalog.js";
import { CandidateDialog, ConnectDialog, type Consent, TicketDialog } from "./connect.js";

type Instance = Plugin["instances"][number];

export function Connections({ plugin }: { plugin: Plugin }) {
  const queries = useQueryClient();
  const [result, setResult] = useState<ConnectionResult>();
  const [connecting, setConnecting] = useState<{ connection: Connection; instance?: string }>();
  const [consent, setConsent] = useState<Consent>();
  const [error, setError] = useState<unknown>();
  const [pendingToken] = useParam("pendingToken");
  useEffect(() => {
    if (!pendingToken) return;
    setParam("pendingToken", "");
    client.connections.pending(pendingToken).then(setResult, setError);
  }, [pendingToken]);
  const disconnect = useAction(({ name: instance, connection }: Instance) => {
    setResult(undefined);
    return client.connections.disconnect(plugin.name, { connection, instance });
  }, PLUGINS_KEY);
  async function settle(next: ConnectionResult) {
    await queries.invalidateQueries({ queryKey: PLUGINS_KEY });
    setError(undefined);
    setResult(next);
  }

  const account = (instance: Instance, connection?: Connection) => (
    <li key={`${instance.connection}/${instance.name}`} className="row apart">
      <span className="row">
        <code>{instance.name}</code>
        {instance.reconnectRequired ? (
          <Badge tone="warn">{connection ? "Reconnect needed" : "No longer used"}</Badge>
        ) : (
          <Badge tone="good">Connected</Badge>
        )}
      </span>
      <span className="row">
        {connection?.connectable && (
          <Button onClick={() => setConnecting({ connection, instance: instance.name })}>
            Reconnect
          </Button>
        )}
        <ConfirmButton
          label="Disconnect"
          question={`Disconnect ${instance.name}?`}
          onConfirm={() => disconnect.mutateAsync(instance)}
        >
          Gestalt deletes this credential, and the agents and workflows that use it lose access. It
          is not revoked at {titleOf(plugin)}.
        </ConfirmButton>
      </span>
    </li>
  );
  const connections = plugin.connections.filter(({ mode }) => mode !== "none");
  const orphans = plugin.instances.filter(
    (one) => !connections.some(({ name }) => name === one.connection),
  );
  if (connections.length + orphans.length === 0) return null;
  return (
    <Section title="Connections">
      <Failure error={error} />
      {result?.integration === plugin.name && <Outcome plugin={plugin} result={result} />}
      {connections.map((connection) => {
        const stored = plugin.instances.filter((one) => one.connection === connection.name);
        return (
          <section key={connection.name} className="card" aria-label={titleOf(connection)}>
            <div className="row apart">
              <div>
                <h3>{headingOf(connection)}</h3>
                <p className="small muted">{wayOf(connection)}</p>
              </div>
              {connection.connectable && (
                <Button
                  tone={stored.length > 0 ? undefined : "primary"}
                  icon={stored.length > 0 ? Plus : Plug}
                  onClick={() => setConnecting({ connection })}
                >
                  {stored.length > 0 ? "Add an account" : "Connect"}
                </Button>
              )}
            </div>
            {stored.length > 0 && (
              <ul className="accounts">{stored.map((one) => account(one, connection))}</ul>
            )}
          </section>
        );
      })}
      {orphans.length > 0 && <ul className="accounts">{orphans.map((one) => account(one))}</ul>}
      {connecting && (
        <ConnectDialog
          {...connecting}
          plugin={plugin}
          onResult={settle}
          onConsent={setConsent}
          onClose={() => setConnecting(undefined)}
        />
      )}
      {!connecting && consent && (
        <TicketDialog {...consent} onResult={settle} onClose={() => setConsent(undefined)} />
      )}
      {!connecting && !consent && result?.status === "selection_required" && (
        <CandidateDialog
          pending={result}
          onResult={settle}
          onClose={() => setResult((now) => (now === result ? undefined : now))}
        />
      )}
    </Section>
  );
}

function headingOf(connection: Connection): string {
  if (titleOf(connection) !== "default") return titleOf(connection);
  return connection.mode === "user" ? "Your account" : "Shared account";
}

function wayOf({ mode, connected, connectable, authTypes }: Connection): string {
  if (mode === "user" ? !connectable : !connected) return "An operator has yet to set this up.";
  if (mode !== "user") return "It uses the operator's credential, so you need not connect.";
  return authTypes.includes("oauth")
    ? "You give access on the service's own site."
    : "You give a credential, which is stored encrypted.";
}

function Outcome({ plugin, result }: { plugin: Plugin; result: ConnectionResult }) {
  if (result.status === "selection_required") return null;
  if (result.status === "connected")
    return <Notice tone="good">{titleOf(plugin)} is connected.</Notice>;
  return (
    <Notice tone="bad">Not connected: {result.statusMessage ?? "access was not given yet"}</Notice>
  );
}
