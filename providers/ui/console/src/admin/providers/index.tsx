import { useQuery } from "@tanstack/react-query";
import type { ProviderStatus } from "gestaltd/client";
import { Server } from "lucide-react";
import { Link, Route, Switch } from "wouter";
import { client } from "../../api/client.js";
import { NotFound } from "../../shell/shell.js";
import { Facts, Page, Section } from "../../ui/page.js";
import { Empty, Loaded, Notice } from "../../ui/states.js";
import { type Column, Listing } from "../../ui/table.js";
import { Time } from "../../ui/time.js";
import { capitalized } from "../format.js";
import { useProviders } from "../lists.js";
import { LIVE, Output, State } from "../output.js";

export default function Providers() {
  return (
    <Switch>
      <Route path="/providers" component={ProviderList} />
      <Route path="/providers/:kind/:name">{(params) => <Provider {...params} />}</Route>
      <Route component={NotFound} />
    </Switch>
  );
}

const COLUMNS: Column<ProviderStatus>[] = [
  {
    title: "Provider",
    cell: ({ kind, name }) => (
      <div className="two-lines">
        <Link href={`/providers/${kind}/${name}`}>{name}</Link>
        <span className="small muted">{kind}</span>
      </div>
    ),
  },
  { title: "State", cell: ({ state }) => <State state={state} /> },
  { title: "PID", kind: "minor", cell: ({ pid }) => pid },
  { title: "Started", kind: "minor", cell: ({ readyAt }) => readyAt && <Time at={readyAt} /> },
  {
    title: "Last error",
    kind: "minor",
    cell: ({ state, reason, lastFailure }) =>
      state === "unhealthy"
        ? reason
        : lastFailure && (
            <div className="two-lines">
              {capitalized(lastFailure.reason)}
              <span className="small muted">
                <Time at={lastFailure.time} />
              </span>
            </div>
          ),
  },
  { title: "Restarts", kind: "end", cell: ({ restarts }) => restarts },
];

function ProviderList() {
  return (
    <Page title="Providers" description="The processes of this replica, plugins included.">
      <Listing
        label="Providers"
        list={useProviders()}
        columns={COLUMNS}
        keyOf={({ kind, name }) => `${kind}/${name}`}
        empty={<Empty icon={Server} title="No providers are running" />}
      />
    </Page>
  );
}

function Provider({ kind, name }: { kind: string; name: string }) {
  const provider = useQuery({
    queryKey: ["admin", "provider", kind, name],
    queryFn: ({ signal }) => client.admin.providers.get(kind, name, { signal }),
    ...LIVE,
  });
  return (
    <Page title={name} back={{ href: "/providers", label: "Providers" }}>
      <Loaded query={provider}>
        {({ state, reason, version, pid, restarts, readyAt, lastFailure, recentLogs }) => (
          <>
            {reason && state !== "starting" && <Notice tone="warn">{capitalized(reason)}</Notice>}
            <Section title="Process" boxed>
              <Facts
                facts={{
                  State: <State state={state} />,
                  Kind: kind,
                  Version: version,
                  PID: pid,
                  Restarts: restarts,
                  Started: readyAt && <Time at={readyAt} />,
                  "Last error": lastFailure && (
                    <>
                      {capitalized(lastFailure.reason)} (<Time at={lastFailure.time} />)
                    </>
                  ),
                }}
              />
            </Section>
            <Section title="Recent output">
              <p className="muted">The last 200 lines, across restarts, with secrets masked.</p>
              <Output lines={recentLogs} />
            </Section>
          </>
        )}
      </Loaded>
    </Page>
  );
}
