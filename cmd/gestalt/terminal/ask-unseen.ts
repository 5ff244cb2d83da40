import type { Terminal } from "./terminal.js";

/** Asks for a secret. Readline takes over the terminal's echo, and has nowhere to write its own. */
export async function askUnseen({ stdin, err }: Terminal, question: string): Promise<string> {
  const { createInterface } = await import("node:readline");
  const lines = createInterface({ input: stdin, terminal: true });
  err.write(question, "bold");
  const answer = await new Promise<string>((resolve) => {
    lines.once("line", resolve).once("close", () => resolve(""));
  });
  lines.close();
  err.endLine();
  return answer;
}
