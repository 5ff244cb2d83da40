import { followTurn, requireSuccess } from "../agent/wait.js";
import type { Context } from "../context.js";
import { explain } from "../failure.js";
import { LineReader } from "../terminal/line-reader.js";
import type { Conversation } from "./conversation.js";
import { MAX_DRAFT } from "./editor.js";
import { aligned, isCommand, runCommand } from "./slash-commands.js";

/**
 * The chat without a screen: each line of input is a message, a command, or the answer to what the
 * turn has just asked. A script stops at its first failure, and a person is told and goes on.
 */
export async function chatByLines(
  outer: Context,
  conversation: Conversation,
  opening: string[] = [],
): Promise<void> {
  const { stdin, err } = outer.terminal;
  const isPerson = outer.terminal.canAsk();
  const lines = new LineReader(stdin, MAX_DRAFT);

  async function ask(question: string, signal?: AbortSignal) {
    if (isPerson) outer.terminal.prompt(question);
    const text = await lines.next(signal);
    if (isPerson && text === undefined) err.write("\n");
    return text;
  }
  const context = { ...outer, terminal: { ...outer.terminal, canAsk: () => true, ask } };

  async function send(messages: string[]) {
    const { id } = await conversation.send(messages);
    const cancel = () => {
      conversation.cancel(id).catch((error) => err.line(`error: ${explain(error)}`, "red"));
    };
    // Only once, so that a second Ctrl-C ends the process even while the daemon is away.
    context.host.once("SIGINT", cancel);
    const turn = await followTurn(context, id).finally(() => context.host.off("SIGINT", cancel));
    context.print(turn, () => {});
    requireSuccess(turn);
  }

  async function obey(text: string) {
    if (!isCommand(text)) return text.trim() === "" ? undefined : send([text]);
    const reply = await runCommand(conversation, text);
    if (reply === "quit") return reply;
    for (const entry of aligned(reply)) err.line(entry.join(""));
  }

  function report(error: unknown) {
    if (!isPerson) throw error;
    err.line(`error: ${explain(error, context)}`, "red");
  }

  try {
    if (opening.length > 0) await send(opening).catch(report);
    for (;;) {
      const text = await ask("> ");
      if (text === undefined || (await obey(text).catch(report)) === "quit") return;
    }
  } finally {
    stdin.destroy();
  }
}
