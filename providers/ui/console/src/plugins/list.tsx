import type { Plugin } from "gestaltd/client";
import { Blocks, Cable, SearchX } from "lucide-react";
import { useState } from "react";
import { Link } from "wouter";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Page } from "../ui/page.js";
import { matching, SearchBox, useParam } from "../ui/search.js";
import { Empty, Loaded } from "../ui/states.js";
import { pluginPath, titleOf, usePlugins } from "./catalog.js";
import { OwnUi, PluginIcon, PluginState } from "./marks.js";
import { McpSetup } from "./snippets.js";

export function PluginList() {
  const plugins = usePlugins();
  const [query, setQuery] = useParam("q");
  const [showsMcp, setShowsMcp] = useState(false);
  return (
    <Page
      title="Plugins"
      description="The tools that you and your agents can use."
      actions={
        <Button icon={Cable} onClick={() => setShowsMcp(true)}>
          Use from an MCP client
        </Button>
      }
    >
      <Loaded query={plugins}>
        {(all) => {
          if (all.length === 0)
            return (
              <Empty icon={Blocks} title="No plugins yet">
                An operator adds them under <code>plugins</code> in the config, and says who may use
                them.
              </Empty>
            );
          const found = matching(all, query, (one) => [one.name, one.displayName, one.description]);
          return (
            <>
              <SearchBox label="Search plugins" value={query} onChange={setQuery} />
              {found.length === 0 && <Empty icon={SearchX} title="No plugin matches" />}
              <div className="grid">
                {found.map((plugin) => (
                  <Card key={plugin.name} plugin={plugin} />
                ))}
              </div>
            </>
          );
        }}
      </Loaded>
      {showsMcp && (
        <Dialog title="Use from an MCP client" onClose={() => setShowsMcp(false)}>
          <McpSetup />
        </Dialog>
      )}
    </Page>
  );
}

const Card = ({ plugin }: { plugin: Plugin }) => (
  <article className="card plugin-card" aria-label={titleOf(plugin)}>
    <header>
      <PluginIcon plugin={plugin} />
      <h2 className="clipped">
        <Link href={pluginPath(plugin)}>{titleOf(plugin)}</Link>
      </h2>
    </header>
    <p className="muted two-lines">{plugin.description}</p>
    <footer className="row apart">
      <PluginState plugin={plugin} />
      <OwnUi plugin={plugin} className="own-ui small" />
    </footer>
  </article>
);
