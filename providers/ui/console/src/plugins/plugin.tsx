import { ApiError, type Plugin } from "gestaltd/client";
import { Link } from "wouter";
import { Page, Section } from "../ui/page.js";
import { FirstOf, matching, SearchBox, useParam } from "../ui/search.js";
import { Loaded } from "../ui/states.js";
import { pluginPath, titleOf, useOperations } from "./catalog.js";
import { Connections } from "./connections.js";
import { Effect, OwnUi, PluginState } from "./marks.js";

export function PluginPage({ plugin }: { plugin: Plugin }) {
  return (
    <Page
      title={titleOf(plugin)}
      description={plugin.description}
      back={{ href: "/plugins", label: "Plugins" }}
      actions={
        <>
          <PluginState plugin={plugin} />
          <OwnUi plugin={plugin} className="button" />
        </>
      }
    >
      <Connections plugin={plugin} />
      <Operations plugin={plugin} />
    </Page>
  );
}

function Operations({ plugin }: { plugin: Plugin }) {
  const operations = useOperations(plugin);
  const [query, setQuery] = useParam("q");
  const all = operations.data ?? [];
  const found = matching(all, query, (one) => [
    ...[one.id, one.title, one.description],
    ...(one.tags ?? []),
  ]);
  const count = (
    <span className="small muted" role="status">
      {query && `${found.length.toLocaleString()} of `}
      {all.length.toLocaleString()}
    </span>
  );
  const { error } = operations;
  if (error instanceof ApiError && error.code === "not_connected")
    return (
      <Section title="Operations">
        <p className="muted">They are listed once you have connected.</p>
      </Section>
    );
  return (
    <Section title="Operations" actions={all.length > 0 && count}>
      <Loaded query={operations}>
        {() =>
          all.length === 0 ? (
            <p className="muted">This plugin has no operations that you may use.</p>
          ) : (
            <>
              <SearchBox label="Search operations" value={query} onChange={setQuery} />
              {found.length === 0 && <p className="muted">No operation matches.</p>}
              <FirstOf items={found}>
                {(shown) => (
                  <ul className="operations" hidden={shown.length === 0}>
                    {shown.map((operation) => (
                      <li key={operation.id}>
                        <Link
                          href={`${pluginPath(plugin)}/try?${new URLSearchParams({ operation: operation.id })}`}
                        >
                          <span className="row apart">
                            <code>{operation.id}</code>
                            <Effect operation={operation} />
                          </span>
                          <span className="small muted clipped">
                            {(operation.title || operation.description)?.slice(0, 300)}
                          </span>
                        </Link>
                      </li>
                    ))}
                  </ul>
                )}
              </FirstOf>
            </>
          )
        }
      </Loaded>
    </Section>
  );
}
