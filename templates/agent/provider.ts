import { defineAgentProvider } from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly prefix?: string;
}

export default defineAgentProvider({
  configure: ({ prefix = "You said:" }: Config) => ({
    // After a crash this runs again from the top, and what had finished gives its stored result.
    async runTurn(turn) {
      const text = turn.messages.at(-1)?.text ?? "";

      if (text === "ask") {
        const name = await turn.ask("name", { prompt: "What is your name?" });
        return turn.say(`Hello, ${name}!`);
      }

      const tool = turn.tools.find(({ id }) => text === `call ${id}`);
      if (tool) {
        const { content } = await turn.callTool(tool, { id: "call-1", arguments: {} });
        return turn.say(content);
      }

      // Call your model in a step, and pass it turn.signal.
      const reply = await turn.step("reply", async () => `${prefix} ${text}`);
      return turn.say(reply);
    },
  }),
});
