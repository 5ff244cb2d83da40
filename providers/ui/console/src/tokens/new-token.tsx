import type { CreatedToken, Permission, Plugin } from "gestaltd/client";
import { useState } from "react";
import { client } from "../api/client.js";
import { titleOf, useOperations, usePlugins } from "../plugins/catalog.js";
import { FormDialog } from "../ui/dialog.js";
import { Checkbox, SelectField, TextField } from "../ui/field.js";
import { FirstOf, matching, SearchBox } from "../ui/search.js";
import { Loaded } from "../ui/states.js";

const LIFETIMES = { "1h": "1 hour", "1d": "1 day", "7d": "7 days", "30d": "30 days" };
const OTHER = "other";
const SEARCH_FROM = 8;

interface NewTokenProps {
  onCreated(token: CreatedToken): void;
  onClose(): void;
}

export function NewTokenDialog({ onCreated, onClose }: NewTokenProps) {
  const [name, setName] = useState("");
  const [lifetime, setLifetime] = useState("");
  const [ownLifetime, setOwnLifetime] = useState("");
  const [isNarrowed, setNarrowed] = useState(false);
  const [permissions, setPermissions] = useState<readonly Permission[]>([]);

  async function create() {
    const empty = permissions.find(({ operations }) => operations?.length === 0);
    if (isNarrowed && permissions.length === 0) throw new Error("choose at least one plugin");
    if (isNarrowed && empty) throw new Error(`choose at least one operation of ${empty.plugin}`);
    onCreated(
      await client.tokens.create({
        name: name.trim(),
        ttl: lifetime === OTHER ? ownLifetime.trim() : lifetime || undefined,
        permissions: isNarrowed ? [...permissions] : undefined,
      }),
    );
  }

  return (
    <FormDialog title="New API token" submitLabel="Create" onSubmit={create} onClose={onClose}>
      <TextField
        label="Name"
        hint="What will use it."
        required
        autoComplete="off"
        value={name}
        onChange={({ target }) => setName(target.value)}
      />
      <SelectField
        label="Lifetime"
        value={lifetime}
        onChange={({ target }) => setLifetime(target.value)}
      >
        <option value="">As long as this daemon allows</option>
        {Object.entries(LIFETIMES).map(([ttl, label]) => (
          <option key={ttl} value={ttl}>
            {label}
          </option>
        ))}
        <option value={OTHER}>Another…</option>
      </SelectField>
      {lifetime === OTHER && (
        <TextField
          label="Duration"
          hint="Such as 12h or 14d."
          required
          value={ownLifetime}
          onChange={({ target }) => setOwnLifetime(target.value)}
        />
      )}
      <Checkbox
        label="Narrow it to some plugins"
        checked={isNarrowed}
        onChange={({ target }) => setNarrowed(target.checked)}
      />
      {isNarrowed && <PluginPicker permissions={permissions} onChange={setPermissions} />}
    </FormDialog>
  );
}

function PluginPicker({
  permissions,
  onChange,
}: {
  permissions: readonly Permission[];
  onChange(permissions: readonly Permission[]): void;
}) {
  const plugins = usePlugins();
  return (
    <fieldset className="token-picker">
      <legend className="unseen">Plugins</legend>
      <Loaded query={plugins}>
        {(all) =>
          all.map((plugin) => {
            const own = permissions.find((one) => one.plugin === plugin.name);
            const others = permissions.filter((one) => one !== own);
            const allow = (operations?: string[]) =>
              onChange([...others, { plugin: plugin.name, operations }]);
            return (
              <div key={plugin.name}>
                <Checkbox
                  label={titleOf(plugin)}
                  checked={own !== undefined}
                  onChange={() => (own ? onChange(others) : allow())}
                />
                {own && (
                  <fieldset className="token-picker">
                    <legend className="unseen">Operations of {titleOf(plugin)}</legend>
                    <Checkbox
                      label="All operations"
                      checked={!own.operations}
                      onChange={() => allow(own.operations ? undefined : [])}
                    />
                    {own.operations && (
                      <OperationPicker plugin={plugin} chosen={own.operations} onChange={allow} />
                    )}
                  </fieldset>
                )}
              </div>
            );
          })
        }
      </Loaded>
    </fieldset>
  );
}

function OperationPicker({
  plugin,
  chosen,
  onChange,
}: {
  plugin: Plugin;
  chosen: readonly string[];
  onChange(chosen: string[]): void;
}) {
  const operations = useOperations(plugin);
  const [query, setQuery] = useState("");
  return (
    <Loaded query={operations}>
      {(all) => (
        <>
          {all.length >= SEARCH_FROM && (
            <SearchBox label="Search operations" value={query} onChange={setQuery} />
          )}
          <div className="token-operations">
            <FirstOf items={matching(all, query, ({ id, title }) => [id, title])}>
              {(shown) =>
                shown.map(({ id }) => (
                  <Checkbox
                    key={id}
                    label={<code>{id}</code>}
                    checked={chosen.includes(id)}
                    onChange={({ target }) =>
                      onChange(
                        target.checked ? [...chosen, id] : chosen.filter((one) => one !== id),
                      )
                    }
                  />
                ))
              }
            </FirstOf>
          </div>
          <p className="small muted">
            {chosen.length} of {all.length.toLocaleString()} chosen
          </p>
        </>
      )}
    </Loaded>
  );
}
