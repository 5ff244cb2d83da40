import type { JsonObject } from "gestaltd/client";
import { SearchX } from "lucide-react";
import { Route, Switch } from "wouter";
import { NotFound } from "../../shell/shell.js";
import { Json } from "../../ui/code.js";
import { TextField } from "../../ui/field.js";
import { Facts, Page, Section } from "../../ui/page.js";
import { Empty, Loaded } from "../../ui/states.js";
import { useQueryValues } from "../address.js";
import { useSettings } from "../setup.js";
import { matches, settingsIn } from "./fields.js";

export default function Settings() {
  return (
    <Switch>
      <Route path="/settings" component={SettingsPage} />
      <Route component={NotFound} />
    </Switch>
  );
}

function SettingsPage() {
  const [{ search = "" }, change] = useQueryValues();
  return (
    <Page
      title="Settings"
      description="The config that this replica runs with, with its defaults and without its secrets. To change it, edit the files and restart."
    >
      <Loaded query={useSettings()}>
        {({ version, files, config }) => (
          <>
            <Facts
              facts={{
                Version: version,
                ...Object.fromEntries(
                  files.map((file, at) => [files.length > 1 ? `File ${at + 1}` : "File", file]),
                ),
              }}
            />
            <TextField
              type="search"
              label="Search"
              placeholder="Part of a name or a value"
              value={search}
              onChange={({ target }) => change({ search: target.value }, { replace: true })}
            />
            <Found config={config} search={search} />
            <details>
              <summary>All of it as JSON</summary>
              <Json label="the config" value={config} />
            </details>
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Found({ config, search }: { config: JsonObject; search: string }) {
  const sections = Object.entries(config)
    .map(([name, value]) => ({
      name,
      settings: settingsIn(value, name).filter((setting) => matches(setting, search)),
    }))
    .filter(({ settings }) => settings.length > 0);
  if (sections.length === 0) return <Empty icon={SearchX} title="No setting matches" />;
  return sections.map(({ name, settings }) => (
    <Section key={name} title={name}>
      <dl className="settings">
        {settings.map(({ path, value }) => (
          <div key={path}>
            <dt>{path}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </Section>
  ));
}
