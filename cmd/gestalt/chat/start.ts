import type { Context } from "../context.js";
import { oneLine } from "../terminal/sanitize.js";
import { isColoured } from "../terminal/terminal.js";
import { UsageError } from "../usage-error.js";
import { type ChatFlags, Conversation } from "./conversation.js";

export async function chat(context: Context, flags: ChatFlags): Promise<void> {
  const { host, terminal } = context;
  const { stdin, stdout, env } = host;
  if (flags.message?.some((text) => text.trim() === "")) throw new UsageError("--message is empty");
  const conversation = await Conversation.open(context.client, flags);
  try {
    if (stdin.isTTY && stdout.isTTY && env.TERM !== "dumb" && context.format === "table") {
      const { InteractiveChat } = await import("./interactive.js");
      const suspend = () => host.kill(0, "SIGTSTP");
      const chat = new InteractiveChat(conversation, {
        keys: stdin,
        display: stdout,
        coloured: isColoured(stdout, env),
        suspend,
      });
      const quit = () => chat.quit();
      host.once("SIGTERM", quit).once("SIGINT", quit);
      await chat.run(flags.message);
      host.off("SIGTERM", quit).off("SIGINT", quit);
    } else {
      const { chatByLines } = await import("./line-mode.js");
      await chatByLines(context, conversation, flags.message);
    }
  } finally {
    const tools = conversation.tools.flatMap((tool) => ["--tool", tool]);
    const { model, session } = conversation;
    const models = model === undefined || model === session.model ? [] : ["--model", model];
    const command = context.commandLine("agent", "--session", session.id, ...models, ...tools);
    terminal.err.line(`To continue: ${oneLine(command)}`, "dim");
  }
}
