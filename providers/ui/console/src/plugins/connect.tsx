import { useQuery } from "@tanstack/react-query";
import type { ConnectionResult, Plugin } from "gestaltd/client";
import { type ClipboardEvent, useEffect, useState } from "react";
import { client, tabToken } from "../api/client.js";
import { FormDialog } from "../ui/dialog.js";
import { TextField } from "../ui/field.js";
import { type Connection, titleOf } from "./catalog.js";

const POLL_MS = 2000;

/** An OAuth connection that goes on in another tab. */
export interface Consent {
  readonly url: string;
  readonly state: string;
}

interface StepProps {
  onResult(result: ConnectionResult): Promise<void>;
  onClose(): void;
}

interface ConnectProps extends StepProps {
  plugin: Plugin;
  connection: Connection;
  /** The account whose credential is replaced. */
  instance?: string;
  onConsent(consent: Consent): void;
}

function useValues() {
  const [values, setValues] = useState<ReadonlyMap<string, string>>(new Map());
  return {
    read: () => Object.fromEntries([...values].map(([name, value]) => [name, value.trim()])),
    bind: (name: string) => ({
      value: values.get(name) ?? "",
      onChange: ({ target }: { target: { value: string } }) =>
        setValues((now) => new Map(now).set(name, target.value)),
      // An input drops line breaks, which a private key needs.
      onPaste(event: ClipboardEvent) {
        const text = event.clipboardData.getData("text").trim();
        if (!text.includes("\n")) return;
        event.preventDefault();
        setValues((now) => new Map(now).set(name, text));
      },
    }),
  };
}

export function ConnectDialog(props: ConnectProps) {
  const { plugin, connection, instance, onResult, onConsent, onClose } = props;
  // A browser that comes back from the upstream brings its cookie, but not this tab's token.
  const comesBack = !tabToken.get();
  const [params, credentials] = [useValues(), useValues()];
  const [name, setName] = useState("");
  const [taken] = useState(() =>
    plugin.instances.filter((one) => one.connection === connection.name).map((one) => one.name),
  );
  const isOAuth = connection.authTypes.includes("oauth");

  async function connect() {
    const chosen = instance ?? (name.trim() || "default");
    if (!instance && taken.includes(chosen))
      throw new Error(`you have an account named "${chosen}" already; choose another name`);
    const target = {
      integration: plugin.name,
      connection: connection.name,
      instance: chosen,
      connectionParams: params.read(),
    };
    if (!isOAuth)
      return onResult(
        await client.connections.connectManual({ ...target, credentials: credentials.read() }),
      );
    const next = comesBack ? location.pathname : undefined;
    const { url, state } = await client.connections.startOAuth({ ...target, next });
    if (!/^https?:\/\//i.test(url)) throw new Error("this plugin's login is not at a web address");
    if (comesBack) location.assign(url);
    else onConsent({ url, state });
  }

  return (
    <FormDialog
      title={`${instance ? "Reconnect" : "Connect"} ${titleOf(plugin)}`}
      submitLabel={isOAuth ? "Continue" : "Connect"}
      onSubmit={connect}
      onClose={onClose}
    >
      {isOAuth && <p>You go to {titleOf(plugin)} to give access, and then come back here.</p>}
      {Object.entries(connection.connectionParams ?? {}).map(([key, param]) => (
        <TextField
          key={key}
          label={key}
          hint={param.description}
          placeholder={param.default}
          required={param.required && param.default === undefined}
          autoComplete="off"
          autoCapitalize="off"
          {...params.bind(key)}
        />
      ))}
      {connection.credentialFields.map((field) => (
        <TextField
          key={field.name}
          type="password"
          label={field.label || field.name}
          hint={field.description}
          required
          autoComplete="off"
          {...credentials.bind(field.name)}
        />
      ))}
      {!instance && (
        <TextField
          label="Account name"
          hint="It tells your accounts apart, as in work or personal."
          placeholder={taken.includes("default") ? undefined : "default"}
          required={taken.includes("default")}
          autoComplete="off"
          autoCapitalize="off"
          value={name}
          onChange={({ target }) => setName(target.value)}
        />
      )}
    </FormDialog>
  );
}

export function TicketDialog({ url, state, onResult, onClose }: StepProps & Consent) {
  const [ticket, setTicket] = useState("");
  const { data: progress } = useQuery({
    queryKey: ["pending-connection", state],
    queryFn: ({ signal }) => client.connections.pending(state, { signal }),
    refetchInterval: (query) => (query.state.error ? false : POLL_MS),
  });
  useEffect(() => {
    if (!progress || progress.status === "waiting") return;
    onClose();
    void onResult(progress);
  }, [progress, onResult, onClose]);
  return (
    <FormDialog
      title="Give access"
      submitLabel="Connect"
      onSubmit={() =>
        client.connections.completeOAuth({ state, ticket: ticket.trim() }).then(onResult)
      }
      onClose={onClose}
    >
      <p>
        <a href={url} target="_blank" rel="noreferrer">
          Give access in a new tab
        </a>
        . If it ends with a ticket, paste that here.
      </p>
      <TextField
        label="Ticket"
        required
        autoComplete="off"
        value={ticket}
        onChange={({ target }) => setTicket(target.value)}
      />
    </FormDialog>
  );
}

export function CandidateDialog({
  pending: { pendingToken = "", candidates = [] },
  onResult,
  onClose,
}: StepProps & { pending: ConnectionResult }) {
  const [candidateId, setCandidateId] = useState("");
  return (
    <FormDialog
      title="Choose an account"
      submitLabel="Connect"
      onSubmit={() => client.connections.select({ pendingToken, candidateId }).then(onResult)}
      onClose={onClose}
    >
      <fieldset className="stack tight">
        <legend>Your credential reaches several. Which one should be used?</legend>
        {candidates.map(({ id, name }) => (
          <label key={id} className="check">
            <input
              type="radio"
              name="candidate"
              required
              checked={id === candidateId}
              onChange={() => setCandidateId(id)}
            />
            <span>
              {name} {name !== id && <code className="muted">{id}</code>}
            </span>
          </label>
        ))}
      </fieldset>
    </FormDialog>
  );
}
