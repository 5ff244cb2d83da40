import { useQuery } from "@tanstack/react-query";
import type { JsonObject } from "gestaltd/client";
import { Download, SearchX } from "lucide-react";
import { useMemo } from "react";
import { Link, Route, Switch } from "wouter";
import { client } from "../api/client.js";
import { NotFound } from "../shell/shell.js";
import { Button } from "../ui/button.js";
import { Page } from "../ui/page.js";
import { FirstOf, matching, SearchBox, useParam } from "../ui/search.js";
import { Empty, Loaded } from "../ui/states.js";
import { type Endpoint, endpointsOf } from "./document.js";
import { EndpointPage, Method } from "./endpoint.js";
import "./reference.css";

export default function Reference() {
  return (
    <Switch>
      <Route path="/reference" component={Document} />
      <Route component={NotFound} />
    </Switch>
  );
}

function linkTo(params: Record<string, string>): string {
  const query = new URLSearchParams(Object.entries(params).filter(([, value]) => value));
  return query.size > 0 ? `/reference?${query}` : "/reference";
}

function download(root: JsonObject): void {
  const file = new Blob([JSON.stringify(root, null, 2)], { type: "application/json" });
  const href = URL.createObjectURL(file);
  Object.assign(document.createElement("a"), { href, download: "openapi.json" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function Document() {
  const read = useQuery({
    queryKey: ["openapi"],
    queryFn: ({ signal }) => client.openApi({ signal }),
    staleTime: 60_000,
  });
  const root = read.data;
  const endpoints = useMemo(() => (root ? endpointsOf(root) : []), [root]);
  const [q, setQuery] = useParam("q");
  const [route] = useParam("route");
  const [chosen] = useParam("group");
  const endpoint = endpoints.find(({ id }) => id === route);
  if (root && route) {
    if (!endpoint) return <NotFound />;
    const back = { href: linkTo(q ? { q } : { group: endpoint.group }), label: "API reference" };
    return <EndpointPage key={route} {...{ endpoint, root, back }} />;
  }

  const found = matching(endpoints, q, (one) => [
    ...[one.method, one.path, one.id],
    ...[one.group, one.summary, one.description],
  ]);
  const groups = [...new Set(endpoints.map(({ group }) => group))].sort(
    (a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b),
  );
  const current = q ? undefined : (groups.find((one) => one === chosen) ?? groups[0]);
  const listed = current ? endpoints.filter(({ group }) => group === current) : found;
  return (
    <Page
      title="API reference"
      description="Every route of this daemon, and the plugin operations that you may use."
      actions={
        root && (
          <Button icon={Download} onClick={() => download(root)}>
            Download OpenAPI
          </Button>
        )
      }
    >
      <Loaded query={read}>
        {() => (
          <>
            <SearchBox label="Search routes" value={q} onChange={setQuery} />
            <div className="reference">
              <nav aria-label="Groups">
                {groups.map((group) => (
                  <Link
                    key={group}
                    href={linkTo({ group })}
                    className="clipped"
                    aria-current={group === current ? "page" : undefined}
                  >
                    {group}
                  </Link>
                ))}
              </nav>
              <section className="stack" aria-label="Routes">
                {listed.length === 0 ? (
                  <Empty icon={SearchX} title="No route matches" />
                ) : (
                  <>
                    <h2 aria-live="polite">
                      {current ?? `Found: ${found.length.toLocaleString()}`}
                    </h2>
                    <FirstOf key={current} items={listed}>
                      {(shown) => <Routes endpoints={shown} q={q} />}
                    </FirstOf>
                  </>
                )}
              </section>
            </div>
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** What most people come for is first. */
function rankOf(group: string): number {
  if (group.startsWith("Plugin: ")) return 2;
  return group === "Administration" || group === "Other" ? 1 : 0;
}

const Routes = ({ endpoints, q }: { endpoints: readonly Endpoint[]; q: string }) => (
  <ul>
    {endpoints.map(({ id, method, path, summary }) => (
      <li key={`${method} ${path}`}>
        <Link href={linkTo({ route: id, q })}>
          <Method method={method} />
          <code>{path}</code>
          <span className="small muted">{summary}</span>
        </Link>
      </li>
    ))}
  </ul>
);
