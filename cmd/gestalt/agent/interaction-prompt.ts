import type { Interaction, Resolution } from "gestaltd/client";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import type { Terminal } from "../terminal/terminal.js";

/** What is asked. Arguments are never cut or cleaned, since a person approves exactly those. */
export function subjectOf({ type, title, prompt, request }: Interaction): string {
  if (type === "approval" && typeof request?.tool_name === "string") {
    return `${oneLine(request.tool_name)} ${safeJson(request.arguments ?? {})}`;
  }
  return prompt ?? title ?? safeJson(request ?? {});
}

export function outcomeOf({ state, resolution = {} }: Interaction): string {
  const { approved, scope, reason, response } = resolution;
  if (approved === true) return scope === "session" ? "approved for the session" : "approved";
  if (approved === false) return reason ? `denied: ${reason}` : "denied";
  return typeof response === "string" ? `answered: ${response}` : state;
}

/** Undefined when `text` is no answer. An approval takes y, a, or n and perhaps a reason. */
export function parseAnswer({ type }: Interaction, text: string): Resolution | undefined {
  const answer = text.trim();
  if (type !== "approval") return answer === "" ? undefined : { response: answer };
  if (/^y(es)?$/i.test(answer)) return { approved: true };
  if (/^a(lways)?$/i.test(answer)) return { approved: true, scope: "session" };
  const denial = /^no?(?:[\s,:]+(.*))?$/is.exec(answer);
  return denial ? { approved: false, reason: denial[1] || undefined } : undefined;
}

/** The person's answer, or undefined when the input ends or `signal` aborts first. */
export async function askFor(
  terminal: Terminal,
  interaction: Interaction,
  signal: AbortSignal,
): Promise<Resolution | undefined> {
  const question =
    interaction.type === "approval"
      ? "Run it? [y]es, [a]lways in this session, or [n]o and a reason: "
      : "Your answer: ";
  for (;;) {
    const text = await terminal.ask(question, signal);
    if (text === undefined) return undefined;
    const resolution = parseAnswer(interaction, text);
    if (resolution) return resolution;
    // A script cannot be asked again: its next line was meant for something else.
    if (!terminal.stdin.isTTY && text.trim() !== "") {
      throw new Error(
        `"${oneLine(text, 40)}" is not y, a or n, so turn ${interaction.turnId} still waits`,
      );
    }
  }
}
