import type { Interaction, Turn } from "gestaltd/client";
import {
  Brain,
  ChevronRight,
  FileText,
  LoaderCircle,
  type LucideIcon,
  MessageCircleQuestion,
  Wrench,
} from "lucide-react";
import { memo, type ReactNode, useState } from "react";
import { Code, Json } from "../ui/code.js";
import { Markdown } from "../ui/markdown.js";
import { Badge, type Tone } from "../ui/states.js";
import { Time } from "../ui/time.js";
import { type Row, textOf } from "./rows.js";

const MAX_GIST = 160;

interface RowProps {
  row: Row;
  /** The reader's subject id. */
  me: string;
  /** The keys of the rows that are unfolded. A row is unmounted while it is out of view. */
  unfolded: Set<string>;
  onFold(): void;
}

export const starterOf = ({ createdBy }: Turn) => createdBy.displayName || createdBy.subjectId;

export const tokensOf = ({ inputTokens, outputTokens }: NonNullable<Turn["usage"]>) =>
  inputTokens + outputTokens > 0
    ? `${inputTokens.toLocaleString()} tokens in, ${outputTokens.toLocaleString()} out`
    : undefined;

export const RowView = memo(function RowView({ row, me, unfolded, onFold }: RowProps) {
  const fold = { id: row.key, unfolded, onFold };
  switch (row.kind) {
    case "prompt":
      return <Prompt turn={row.turn} me={me} />;
    case "text":
      return <Markdown>{row.text}</Markdown>;
    case "reasoning":
      return (
        <Fold {...fold} icon={Brain} title={row.live ? "Thinking…" : "Reasoning"}>
          {() => <Markdown>{row.text}</Markdown>}
        </Fold>
      );
    case "tool": {
      const { name, input, result } = row.call;
      const [tone, status] = statusOf(row);
      const gist = JSON.stringify(input)?.slice(0, MAX_GIST);
      return (
        <Fold
          {...fold}
          icon={status === "Running" ? LoaderCircle : Wrench}
          title={name}
          gist={gist === "{}" ? undefined : gist}
          badge={<Badge tone={tone}>{status}</Badge>}
        >
          {() => (
            <>
              <Value title="Input" value={input} />
              <Value title={result?.failed ? "Error" : "Output"} value={result?.value} />
            </>
          )}
        </Fold>
      );
    }
    case "listing":
      return (
        <Fold {...fold} icon={FileText} title={row.label}>
          {() => <Code label={row.label}>{row.text}</Code>}
        </Fold>
      );
    case "answered":
      return (
        <div className="chat-answered">
          <MessageCircleQuestion />
          <div>
            <p className="muted">{row.interaction.prompt || row.interaction.title}</p>
            <p>{outcomeOf(row.interaction)}</p>
          </div>
        </div>
      );
    case "note":
      return <p className="muted small">{row.text}</p>;
    case "end":
      return <End turn={row.turn} />;
  }
});

function Prompt({ turn, me }: { turn: Turn; me: string }) {
  const own = turn.createdBy.subjectId === me;
  return (
    <div className="chat-prompt">
      <span className={own ? "unseen" : "muted small"}>{own ? "You" : starterOf(turn)}</span>
      {turn.messages.map((message, at) => (
        <p key={at}>
          {message.role !== "user" && <span className="muted">{message.role}: </span>}
          {textOf(message)}
        </p>
      ))}
    </div>
  );
}

function End({ turn }: { turn: Turn }) {
  const { status, statusMessage, model, usage, structuredOutput, completedAt } = turn;
  // "Canceled by the caller" only repeats the status.
  const why = statusMessage && !statusMessage.startsWith(status) ? `: ${statusMessage}` : ".";
  const facts = [model, usage && tokensOf(usage)].filter(Boolean);
  return (
    <div className="stack tight">
      {structuredOutput && <Json label="the structured output" value={structuredOutput} />}
      {/* Not a Notice, which a screen reader would announce whenever it scrolls into view. */}
      {status === "failed" && <p className="notice bad">The turn failed{why}</p>}
      {status === "canceled" && <p className="notice">The turn was canceled{why}</p>}
      <p className="muted small">
        {facts.map((fact) => `${fact} · `)}
        <Time at={completedAt ?? turn.createdAt} />
      </p>
    </div>
  );
}

function statusOf({ call, live, approval }: Extract<Row, { kind: "tool" }>): [Tone, string] {
  if (approval?.resolution?.approved === false) return ["warn", "Denied"];
  if (approval && !approval.resolution)
    return live ? ["info", "Needs approval"] : ["plain", "Not run"];
  if (!call.result) return live ? ["plain", "Running"] : ["plain", "No result"];
  if (call.result.failed) return ["bad", "Failed"];
  return ["good", approval ? "Approved, done" : "Done"];
}

function outcomeOf({ resolution: { approved, reason, response } = {} }: Interaction): string {
  if (approved === true) return "Approved";
  if (approved === false) return reason ? `Denied: ${reason}` : "Denied";
  return typeof response === "string" ? response : "Not answered";
}

function Value({ title, value }: { title: string; value: unknown }) {
  if (value === undefined) return null;
  const label = `the ${title.toLowerCase()}`;
  return (
    <div className="stack tight">
      <span className="muted small">{title}</span>
      {typeof value === "string" ? (
        <Code label={label}>{value}</Code>
      ) : (
        <Json label={label} value={value} />
      )}
    </div>
  );
}

interface FoldProps extends Pick<RowProps, "unfolded" | "onFold"> {
  id: string;
  icon: LucideIcon;
  title: string;
  gist?: string;
  badge?: ReactNode;
  children(): ReactNode;
}

function Fold({ id, unfolded, onFold, icon: Icon, title, gist, badge, children }: FoldProps) {
  const [open, setOpen] = useState(unfolded.has(id));
  function toggle() {
    if (!unfolded.delete(id)) unfolded.add(id);
    onFold();
    setOpen(!open);
  }
  return (
    <div className="chat-fold">
      <button type="button" aria-expanded={open} onClick={toggle}>
        <Icon className={Icon === LoaderCircle ? "spinning" : undefined} />
        <b className="clipped">{title}</b>
        <code className="clipped muted">{gist}</code>
        {badge}
        <ChevronRight />
      </button>
      {open && <div className="stack tight">{children()}</div>}
    </div>
  );
}
