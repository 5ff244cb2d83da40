import { Wrench } from "lucide-react";
import { useId, useState } from "react";
import { client } from "../api/client.js";
import { usePaged } from "../api/queries.js";
import { Button } from "../ui/button.js";
import { Dialog } from "../ui/dialog.js";
import { Checkbox } from "../ui/field.js";
import { Loaded } from "../ui/states.js";
import { ShowMore } from "../ui/table.js";
import type { Choices, Tools } from "./send.js";
import { useSessions } from "./session-list.js";

interface PickersProps {
  provider: string;
  /** The model of a turn that names none, if that is known. */
  defaultModel?: string;
  choices: Choices;
  onChange(choices: Choices): void;
}

export function Pickers({ provider, defaultModel, choices, onChange }: PickersProps) {
  const [open, setOpen] = useState(false);
  const id = useId();
  // A provider does not list its models, so those of earlier chats are offered.
  const used = (useSessions("active").data ?? []).filter((one) => one.provider === provider);
  const models = new Set(used.flatMap(({ model }) => model || []));
  const { readOnly, plugins } = choices.tools;
  const whole = plugins.length > 2 ? [`${plugins.length} plugins`] : plugins;
  const summary = [...(readOnly ? ["read-only"] : []), ...whole].join(", ") || "none";
  return (
    <>
      <label className="chat-picker">
        Model
        <input
          list={id}
          size={12}
          maxLength={1024}
          spellCheck={false}
          placeholder={defaultModel || "default"}
          value={choices.model}
          onChange={(event) => onChange({ ...choices, model: event.target.value })}
        />
      </label>
      <datalist id={id}>
        {[...models].map((model) => (
          <option key={model} value={model} />
        ))}
      </datalist>
      <Button tone="quiet" icon={Wrench} onClick={() => setOpen(true)}>
        <span className="clipped">Tools: {summary}</span>
      </Button>
      {open && (
        <Dialog title="Tools" onClose={() => setOpen(false)}>
          <ToolChoice tools={choices.tools} onChange={(tools) => onChange({ ...choices, tools })} />
          <footer>
            <Button tone="primary" onClick={() => setOpen(false)}>
              Done
            </Button>
          </footer>
        </Dialog>
      )}
    </>
  );
}

export const usePlugins = () =>
  usePaged(["chat", "plugins"], (cursor, signal) => client.plugins.list({ cursor }, { signal }));

function ToolChoice({ tools, onChange }: { tools: Tools; onChange(tools: Tools): void }) {
  const list = usePlugins();
  function toggle(name: string, on: boolean) {
    const others = tools.plugins.filter((one) => one !== name);
    onChange({ ...tools, plugins: on ? [...others, name] : others });
  }
  return (
    <>
      <p className="muted">The agent calls tools as you, from your next message on.</p>
      <Checkbox
        label="The read-only operations of every plugin"
        checked={tools.readOnly}
        onChange={(event) => onChange({ ...tools, readOnly: event.target.checked })}
      />
      <fieldset className="stack tight">
        <legend>Whole plugins, with the operations that write</legend>
        <Loaded query={list}>
          {(plugins) =>
            plugins.length === 0 ? (
              <p className="muted">There is no plugin that you may use.</p>
            ) : (
              plugins.map(({ name, displayName, description }) => (
                <Checkbox
                  key={name}
                  label={
                    <>
                      {displayName || name} <span className="muted small">{description}</span>
                    </>
                  }
                  checked={tools.plugins.includes(name)}
                  onChange={(event) => toggle(name, event.target.checked)}
                />
              ))
            )
          }
        </Loaded>
        <ShowMore list={list} />
      </fieldset>
    </>
  );
}
