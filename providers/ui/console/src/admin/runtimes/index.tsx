import { useQuery } from "@tanstack/react-query";
import type { RuntimeSession, RuntimeStatus } from "gestaltd/client";
import { Cpu } from "lucide-react";
import { Link, Route, Switch } from "wouter";
import { client } from "../../api/client.js";
import { usePaged } from "../../api/queries.js";
import { NotFound } from "../../shell/shell.js";
import { Facts, Page, Section } from "../../ui/page.js";
import { Badge, Empty, Loaded, Notice } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { Time } from "../../ui/time.js";
import { capitalized } from "../format.js";
import { WHOLE } from "../lists.js";
import { LIVE, Output, State } from "../output.js";

const { runtimes } = client.admin;

const HOST_SERVICES = { none: "None", relay: "By the relay", direct: "By sockets" };
const EGRESS = { none: "Not enforced", cidr: "By address range", hostname: "By host name" };

export default function Runtimes() {
  return (
    <Switch>
      <Route path="/runtimes" component={RuntimeList} />
      <Route path="/runtimes/:name/sessions/:id">{(params) => <Session {...params} />}</Route>
      <Route component={NotFound} />
    </Switch>
  );
}

const useSessions = (name: string) =>
  usePaged(
    ["admin", "runtime sessions", name],
    (cursor, signal) => runtimes.sessions(name, { cursor, limit: WHOLE }, { signal }),
    LIVE,
  );

function RuntimeList() {
  const list = usePaged(
    ["admin", "runtimes"],
    (cursor, signal) => runtimes.list({ cursor, limit: WHOLE }, { signal }),
    LIVE,
  );
  return (
    <Page title="Runtimes" description="Where this replica runs hosted plugins and agents.">
      <Loaded query={list}>
        {(items) =>
          items.length > 0 ? (
            items.map((runtime) => <Runtime key={runtime.name} runtime={runtime} />)
          ) : (
            <Empty icon={Cpu} title="No runtimes">
              Sandboxes and hosted providers need one. Add it under <code>runtime.providers</code>{" "}
              in the config.
            </Empty>
          )
        }
      </Loaded>
    </Page>
  );
}

function Runtime({ runtime }: { runtime: RuntimeStatus }) {
  const { name, driver, loaded, error, profile, sessionCount } = runtime;
  const sessions = useSessions(name);
  const capability = (describe: (of: NonNullable<typeof profile>["effective"]) => string) => {
    if (!profile) return undefined;
    const [effective, advertised] = [describe(profile.effective), describe(profile.advertised)];
    return effective === advertised
      ? effective
      : `${effective} (it advertises: ${advertised.toLowerCase()})`;
  };
  const columns: Column<RuntimeSession>[] = [
    {
      title: "Session of",
      cell: ({ id, plugin }) => (
        <Link href={`/runtimes/${name}/sessions/${encodeURIComponent(id)}`}>{plugin}</Link>
      ),
    },
    { title: "State", cell: ({ state }) => <State state={state} /> },
    { title: "Started", cell: ({ startedAt }) => <Time at={startedAt} /> },
    { title: "Reason", kind: "minor", cell: ({ reason }) => reason && capitalized(reason) },
  ];
  return (
    <Section
      title={name}
      boxed
      actions={
        <>
          {runtime.default && <Badge>Default</Badge>}
          <Badge tone={loaded ? "good" : "warn"}>{loaded ? "Ready" : "Not ready"}</Badge>
        </>
      }
    >
      {error && <Notice tone="warn">{capitalized(error)}</Notice>}
      <Facts
        facts={{
          Driver:
            driver === "local" ? (
              "Local, with no isolation"
            ) : (
              <Link href={`/providers/runtime/${name}`}>Its own provider</Link>
            ),
          "Hosts providers": capability(({ canHostPlugins }) => (canHostPlugins ? "Yes" : "No")),
          "Host services": capability(({ hostServiceAccess }) => HOST_SERVICES[hostServiceAccess]),
          "Egress policy": capability(({ egressMode }) => EGRESS[egressMode]),
          "Live sessions": sessionCount,
        }}
      />
      <Listing
        label={`Sessions in ${name}`}
        list={sessions}
        columns={columns}
        keyOf={({ id }) => id}
        empty={
          <p className="small muted">
            It has hosted nothing. A provider runs in a runtime if it has{" "}
            <code>execution.mode: hosted</code>.
          </p>
        }
      />
    </Section>
  );
}

function Session({ name, id }: { name: string; id: string }) {
  const sessions = useSessions(name);
  const session = sessions.data?.find((one) => encodeURIComponent(one.id) === id);
  return (
    <Page
      title={session ? `${session.plugin} in ${name}` : "Session"}
      back={{ href: "/runtimes", label: "Runtimes" }}
    >
      <Loaded query={sessions}>
        {() =>
          session ? (
            <SessionDetail runtime={name} session={session} />
          ) : (
            <Empty icon={Cpu} title="This session is not known here">
              A replica keeps its own sessions, and the last 50 that ended, until it restarts.
            </Empty>
          )
        }
      </Loaded>
    </Page>
  );
}

function SessionDetail({ runtime, session }: { runtime: string; session: RuntimeSession }) {
  const { id, reason, metadata } = session;
  const logs = useQuery({
    queryKey: ["admin", "runtime logs", runtime, id],
    queryFn: ({ signal }) => runtimes.logs(runtime, id, { limit: WHOLE }, { signal }),
    ...LIVE,
  });
  const timeOf = (at: string | undefined) => at && <Time at={at} precise />;
  return (
    <>
      {reason && <Notice tone="warn">{capitalized(reason)}</Notice>}
      <Section title="Session" boxed>
        <Facts
          facts={{
            State: <State state={session.state} />,
            ID: <code>{id}</code>,
            Kind: session.kind,
            Started: timeOf(session.startedAt),
            "To be drained": timeOf(session.recommendedDrainAt),
            Expires: timeOf(session.expiresAt),
            Ended: timeOf(session.endedAt),
          }}
        />
      </Section>
      {Object.keys(metadata).length > 0 && (
        <Section title="Metadata" boxed>
          <Facts facts={metadata} />
        </Section>
      )}
      <Section title="Recent output">
        <Loaded query={logs}>{({ items }) => <Output lines={items} />}</Loaded>
      </Section>
    </>
  );
}
