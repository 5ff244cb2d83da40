import type { AgentProviderInfo } from "gestaltd/client";
import { Brain, List, type LucideIcon, MessageCircleQuestion, NotebookPen } from "lucide-react";
import { useLocation } from "wouter";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { useTitle } from "../ui/page.js";
import { Failure } from "../ui/states.js";
import { store, useStored } from "../ui/stored.js";
import { Composer } from "./composer.js";
import { Pickers, usePlugins } from "./pickers.js";
import { titleFrom } from "./rows.js";
import { type Choices, DEFAULTS, keyOf, SCRIPTED, sendOnce, turnOf } from "./send.js";
import { SESSIONS_KEY } from "./session-list.js";

/** The provider of the default config, which has the scripted model. */
const SIMPLE = "simple";

interface Example {
  readonly title: string;
  readonly icon: LucideIcon;
  readonly text: string;
  readonly plugin?: string;
}

const EXAMPLES: readonly Example[] = [
  {
    title: "Save a note, with your approval",
    icon: NotebookPen,
    text: 'call notes.add {"text": "Water the plants"}',
    plugin: "notes",
  },
  { title: "List your notes", icon: List, text: "call notes.list", plugin: "notes" },
  { title: "Let the agent ask you", icon: MessageCircleQuestion, text: "scenario:clarify" },
  { title: "See its reasoning", icon: Brain, text: "scenario:thinking" },
];

interface Start {
  readonly title: string;
  readonly text: string;
  readonly choices: Choices;
}

export function NewChat({ me, providers }: { me: string; providers: AgentProviderInfo[] }) {
  useTitle("Chat");
  const [, navigate] = useLocation();
  const [picked, setPicked] = useStored(keyOf(me, "new", "choices"), { ...DEFAULTS, provider: "" });
  const provider =
    (
      providers.find(({ name }) => name === picked.provider) ??
      providers.find((one) => one.default) ??
      providers[0]
    )?.name ?? "";
  const plugins = usePlugins();

  const start = useAction(async ({ title, text, choices }: Start) => {
    const turn = turnOf(text, choices);
    const session = { provider, model: turn.model, clientRef: title };
    const id = await sendOnce(keyOf(me, "new", "attempt"), [session, turn], async (key) => {
      const { id } = await client.agent.sessions.create({ ...session, idempotencyKey: key });
      await client.agent.turns.create(id, { ...turn, idempotencyKey: key });
      return id;
    });
    store(keyOf(me, id, "choices"), choices);
    navigate(`/chat/${encodeURIComponent(id)}`);
  }, SESSIONS_KEY);
  const tryOut = useAction(({ title, text, plugin }: Example) => {
    const tools = { readOnly: true, plugins: plugin ? [plugin] : [] };
    return start.mutateAsync({ title, text, choices: { model: SCRIPTED, tools } });
  });
  const examples = EXAMPLES.filter(
    ({ plugin }) => !plugin || plugins.data?.some(({ name }) => name === plugin),
  );

  return (
    <div className="chat-new">
      <div className="chat-column stack">
        <h1>What should the agent do?</h1>
        <Composer
          draftKey={keyOf(me, "new", "draft")}
          onSend={(text) => start.mutateAsync({ title: titleFrom(text), text, choices: picked })}
        >
          <label className="chat-picker">
            Agent
            <select
              value={provider}
              onChange={(event) =>
                setPicked({ ...picked, provider: event.target.value, model: "" })
              }
            >
              {providers.map(({ name }) => (
                <option key={name}>{name}</option>
              ))}
            </select>
          </label>
          <Pickers
            provider={provider}
            choices={picked}
            onChange={(choices) => setPicked({ ...picked, ...choices })}
          />
        </Composer>
        {provider === SIMPLE && !plugins.isPending && (
          <section className="stack" aria-label="Examples">
            <div className="chat-examples">
              {examples.map((example) => (
                <button
                  key={example.text}
                  type="button"
                  onClick={() => start.isPending || tryOut.mutate(example)}
                >
                  <example.icon />
                  <b>{example.title}</b>
                  <code className="muted clipped">{example.text}</code>
                </button>
              ))}
            </div>
            <Failure error={tryOut.error} />
            <p className="muted small">
              The examples use the scripted model, which follows commands and is not an AI. For a
              real one, set <code>openaiApiKey</code>, <code>anthropicApiKey</code> or{" "}
              <code>endpoints</code> under <code>providers.agent.simple.config</code> in the
              daemon's config (<code>~/.gestaltd/config.yaml</code> by default), and restart it.
              Then name the model above, as in <code>openai/gpt-4.1-mini</code>, or set{" "}
              <code>defaultModel</code>.
            </p>
          </section>
        )}
      </div>
    </div>
  );
}
