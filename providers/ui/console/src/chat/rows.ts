import type { Interaction, Message, Turn } from "gestaltd/client";
import type { Block, Call, Passage, Timeline } from "./timeline.js";

/** A turn, with what has been read of it. */
export interface Entry {
  readonly turn: Turn;
  readonly timeline: Timeline;
  readonly interactions: readonly Interaction[];
}

export type Row = { readonly key: string } & (
  | { readonly kind: "prompt" | "end"; readonly turn: Turn }
  | { readonly kind: Passage["kind"]; readonly text: string; readonly live: boolean }
  | { readonly kind: "tool"; readonly call: Call; readonly live: boolean; approval?: Interaction }
  | { readonly kind: "answered"; readonly interaction: Interaction }
  | Extract<Block, { kind: "listing" | "note" }>
);

export const hasEnded = ({ status }: Turn): boolean =>
  status === "succeeded" || status === "failed" || status === "canceled";

export const pendingOf = ({ turn, interactions }: Entry): Interaction | undefined =>
  hasEnded(turn) ? undefined : interactions.find(({ state }) => state === "pending");

export function textOf({ text, parts = [] }: Message): string {
  const lines = parts.map((part) =>
    part.type === "text"
      ? (part.text ?? "")
      : part.type === "json"
        ? JSON.stringify(part.json)
        : `[${part.type.replace("_", " ")}]`,
  );
  // A provider may repeat its text parts in `text`.
  if (text && !parts.some(({ type }) => type === "text")) lines.unshift(text);
  return lines.join("\n");
}

const MAX_TITLE = 60;

/** The first line of a message, cut to fit a list. */
export function titleFrom(text: string): string {
  const [line = ""] = text.trim().split("\n", 1);
  const characters = [
    ...line
      .slice(0, 4 * MAX_TITLE)
      .replace(/\s+/g, " ")
      .trim(),
  ];
  const cut = characters.length > MAX_TITLE ? "…" : "";
  return characters.slice(0, MAX_TITLE).join("") + cut;
}

/** A turn's rows. A pending interaction has none: its card follows all rows. */
export function rowsOf({ turn, timeline: { blocks }, interactions }: Entry): Row[] {
  const live = !hasEnded(turn);
  const approvals = new Map<unknown, Interaction>();
  const questions = new Set<unknown>();
  for (const one of interactions) {
    if (one.type !== "approval") questions.add(one.prompt ?? "");
    else if (one.request?.tool_call_id) approvals.set(one.request.tool_call_id, one);
  }
  const shown = new Set<Interaction | undefined>();
  const rows: Row[] = [{ key: turn.id, kind: "prompt", turn }];
  for (const block of blocks) {
    const key = `${turn.id}/${block.seq}`;
    switch (block.kind) {
      case "text":
      case "reasoning":
        rows.push({
          key,
          kind: block.kind,
          text: block.text,
          live: live && block === blocks.at(-1),
        });
        break;
      case "tool": {
        // A question stands for the call by which the model asked it.
        const values = Object.values(block.input ?? {});
        const approval = approvals.get(block.ref);
        if (!approval && values.length === 1 && questions.has(values[0])) break;
        shown.add(approval);
        rows.push({ key, kind: "tool", call: block, live, approval });
        break;
      }
      case "interaction": {
        const interaction = interactions.find(({ id }) => id === block.id);
        if (interaction && !shown.has(interaction) && !(live && interaction.state === "pending"))
          rows.push({ key, kind: "answered", interaction });
        break;
      }
      default:
        rows.push({ key, ...block });
    }
  }
  // A provider may give its answer without an event for it.
  if (!live && turn.outputText && !blocks.some(({ kind }) => kind === "text"))
    rows.push({ key: `${turn.id}/output`, kind: "text", text: turn.outputText, live });
  if (!live) rows.push({ key: `${turn.id}/end`, kind: "end", turn });
  return rows;
}
