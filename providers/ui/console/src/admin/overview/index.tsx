import { keepPreviousData, useQuery } from "@tanstack/react-query";
import type { MetricHistory, ProviderStatus } from "gestaltd/client";
import { Link, Route, Switch } from "wouter";
import { client } from "../../api/client.js";
import { NotFound } from "../../shell/shell.js";
import { Page } from "../../ui/page.js";
import { Loaded, Notice } from "../../ui/states.js";
import { useQueryValues } from "../address.js";
import { counted, duration, percent } from "../format.js";
import { useProviders } from "../lists.js";
import { Charts, Rankings } from "./traffic.js";
import "./overview.css";

const PERIODS = [5, 15, 30, 60];
const DEFAULT_MINUTES = 15;
const REFRESH_MS = 5000;

export default function Overview() {
  return (
    <Switch>
      <Route path="/overview" component={Dashboard} />
      <Route component={NotFound} />
    </Switch>
  );
}

function Dashboard() {
  const [query, change] = useQueryValues();
  const minutes = PERIODS.find((one) => String(one) === query.minutes) ?? DEFAULT_MINUTES;
  const providers = useProviders();
  const history = useQuery({
    queryKey: ["admin", "history", minutes],
    queryFn: ({ signal }) => client.admin.metrics.history({ minutes }, { signal }),
    refetchInterval: REFRESH_MS,
    placeholderData: keepPreviousData,
  });
  const both = {
    data: history.data && providers.data && ([history.data, providers.data] as const),
    error: history.error ?? providers.error,
    refetch: () => Promise.all([history.refetch(), providers.refetch()]),
  };
  return (
    <Page
      title="Overview"
      description="This replica only. Its figures are kept in memory, so they begin when it starts."
      actions={
        <select
          aria-label="Period"
          value={minutes}
          onChange={({ target }) => change({ minutes: target.value }, { replace: true })}
        >
          {PERIODS.map((one) => (
            <option key={one} value={one}>{`Last ${one} minutes`}</option>
          ))}
        </select>
      }
    >
      <Loaded query={both}>
        {([history, providers]) => (
          <>
            <Troubles providers={providers} />
            <Tiles history={history} providers={providers} />
            <Charts history={history} of="operations" />
            <Rankings history={history} />
            <Charts history={history} of="requests" />
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Troubles({ providers }: { providers: ProviderStatus[] }) {
  const troubled = providers.filter(({ state }) => state !== "ready");
  if (troubled.length === 0) return null;
  return (
    <Notice tone="warn">
      {troubled.map(({ kind, name, state, reason }) => (
        <p key={`${kind}/${name}`}>
          <Link href={`/providers/${kind}/${name}`}>{name}</Link> is {state}
          {reason && state !== "starting" && `: ${reason}`}
        </p>
      ))}
    </Notice>
  );
}

function Tiles({ history, providers }: { history: MetricHistory; providers: ProviderStatus[] }) {
  const { count, errors, latencyMs } = history.operations;
  const ready = providers.filter(({ state }) => state === "ready").length;
  const restarts = providers.reduce((sum, one) => sum + one.restarts, 0);
  const seconds = Math.round((Date.parse(history.end) - Date.parse(history.start)) / 1000);
  const covered =
    seconds < 120 ? counted(seconds, "second") : counted(Math.round(seconds / 60), "minute");
  const tiles = [
    ["Providers ready", `${ready} of ${providers.length}`, counted(restarts, "restart")],
    ["Operation calls", count.toLocaleString("en"), `in ${covered}`],
    ["Failed", count > 0 ? percent(errors / count) : "–", counted(errors, "call")],
    ["Latency", latencyMs ? duration(latencyMs.p95) : "–", "95th percentile"],
  ];
  return (
    <dl className="tiles">
      {tiles.map(([name, figure, note]) => (
        <div key={name} className="card">
          <dt className="small muted">{name}</dt>
          <dd className="figure">{figure}</dd>
          <dd className="small muted">{note}</dd>
        </div>
      ))}
    </dl>
  );
}
