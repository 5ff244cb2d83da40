import type { Interaction, Resolution } from "gestaltd/client";
import { Check, MessageCircleQuestion, ShieldQuestion } from "lucide-react";
import { type ReactNode, useState } from "react";
import { client } from "../api/client.js";
import { useAction } from "../api/queries.js";
import { Button } from "./button.js";
import { TextField } from "./field.js";
import { Markdown } from "./markdown.js";
import { Failure } from "./states.js";
import { useStored } from "./stored.js";
import "./interaction.css";

/** Characters that would hide or reorder a part of what is approved. */
const UNSEEN = /[\p{Cf}\u007f-\u009f\u2028\u2029]/gu;
const escaped = (text: string) =>
  text.replace(UNSEEN, (found) => `\\u{${found.codePointAt(0)?.toString(16)}}`);

interface InteractionCardProps {
  /** One that is pending. Give the card its id as `key`. */
  interaction: Interaction;
  /** Who must answer, if that is someone else. The card then has no controls. */
  waitsFor?: string;
  /** Leaves out the approval for the whole session, which an editor cannot give. */
  onceOnly?: boolean;
  /** Called after an answer, even a refused one: another may have come first. */
  onSettled(): unknown;
}

/** An approval or a question that a turn waits for. */
export function InteractionCard({
  interaction,
  waitsFor,
  onceOnly,
  onSettled,
}: InteractionCardProps) {
  const { id, turnId, type, title, prompt, request } = interaction;
  const [text, setText] = useStored(`answer:${id}`, "");
  const [denying, setDenying] = useState(text !== "");
  const answer = useAction(async (resolution: Resolution) => {
    try {
      await client.agent.interactions.resolve(turnId, id, resolution);
      setText("");
    } finally {
      await onSettled();
    }
  });
  const busy = answer.isPending;
  const approval = type === "approval";
  const Icon = approval ? ShieldQuestion : MessageCircleQuestion;

  const form = (label: string, resolution: Resolution, buttons: ReactNode) => (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        if (!busy) answer.mutate(resolution);
      }}
    >
      <TextField
        label={label}
        value={text}
        required={!approval}
        autoFocus={approval}
        autoComplete="off"
        onChange={(event) => setText(event.target.value)}
      />
      {buttons}
    </form>
  );

  function controls() {
    if (waitsFor) return <p className="muted small">Waiting for {waitsFor} to answer.</p>;
    if (!approval) {
      const send = (
        <Button type="submit" tone="primary" busy={busy}>
          Answer
        </Button>
      );
      return form("Your answer", { response: text }, send);
    }
    if (denying) {
      return form(
        "Reason (optional)",
        { approved: false, reason: text.trim() || undefined },
        <>
          <Button type="submit" tone="danger" busy={busy}>
            Deny
          </Button>
          <Button tone="quiet" onClick={() => setDenying(false)}>
            Back
          </Button>
        </>,
      );
    }
    return (
      <div className="row">
        <Button
          tone="primary"
          icon={Check}
          busy={busy}
          onClick={() => answer.mutate({ approved: true })}
        >
          Approve
        </Button>
        {!onceOnly && (
          <Button onClick={() => busy || answer.mutate({ approved: true, scope: "session" })}>
            Always allow in this session
          </Button>
        )}
        <Button tone="danger" onClick={() => setDenying(true)}>
          Deny…
        </Button>
      </div>
    );
  }

  const input = request?.arguments ?? request;
  return (
    <section className="interaction" aria-label={approval ? "Approval" : "Question"}>
      <h2>
        <Icon />
        {escaped(title || (approval ? "May the agent go on?" : "The agent has a question"))}
      </h2>
      {prompt && (approval ? <p className="muted">{prompt}</p> : <Markdown>{prompt}</Markdown>)}
      {approval && input !== undefined && (
        // The input is never cut, since exactly this is what runs.
        // biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus
        <pre tabIndex={0}>{escaped(JSON.stringify(input, null, 2))}</pre>
      )}
      {controls()}
      <Failure error={answer.error} />
    </section>
  );
}
