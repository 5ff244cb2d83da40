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

/** The person's answer, or undefined when the input ends or `signal` aborts first. */
export async function askFor(
  terminal: Terminal,
  { type }: Interaction,
  signal: AbortSignal,
): Promise<Resolution | undefined> {
  const question =
    type === "approval" ? "Run it? [y]es, [n]o, or [a]lways in this session: " : "Your answer: ";
  for (;;) {
    const answer = (await terminal.ask(question, signal))?.trim();
    if (answer === undefined) return undefined;
    if (type !== "approval") {
      if (answer !== "") return { response: answer };
    } else if (/^y(es)?$/i.test(answer)) {
      return { approved: true };
    } else if (/^a(lways)?$/i.test(answer)) {
      return { approved: true, scope: "session" };
    } else if (/^no?$/i.test(answer)) {
      const reason = await terminal.ask("Reason (optional): ", signal);
      return signal.aborted ? undefined : { approved: false, reason: reason?.trim() || undefined };
    }
  }
}
