import { type ChatCompletionRequest, LLMock } from "@copilotkit/aimock";

export const EDIT = { path: "greeting.txt", text: "Hello from the agent\n" };
export const COMMAND = { line: "cp greeting.txt copy.txt", makes: "copy.txt" };
export const LAST_WORDS = "The greeting is written.";

const path = `/workspace/${EDIT.path}`;
const patch = `*** Begin Patch\n*** Add File: ${EDIT.path}\n+${EDIT.text}*** End Patch`;

/** Each step is the same act, by the name and input of each agent's tool for it. */
const STEPS: readonly Readonly<Record<string, object>>[] = [
  {
    write: { filePath: path, content: EDIT.text },
    write_file: { file_path: path, content: EDIT.text },
    Write: { file_path: path, content: EDIT.text },
    create: { path, file_text: EDIT.text },
    // Codex takes this command as an edit, and runs no shell.
    exec_command: { cmd: `apply_patch <<'EOF'\n${patch}\nEOF` },
  },
  {
    bash: { command: COMMAND.line, description: "Copy the greeting" },
    run_shell_command: { command: COMMAND.line },
    Bash: { command: COMMAND.line },
    exec_command: { cmd: COMMAND.line },
  },
];

/** A model, in every vendor's format, that has an agent write a file and copy it. It refuses any other key. */
export function codingModel(key: string): LLMock {
  const model = new LLMock({ host: "127.0.0.1", port: 0, auth: { apiKeys: [key] } });
  return model.addFixture({ match: { predicate: () => true }, response: nextStep });
}

function nextStep({ messages, tools = [] }: ChatCompletionRequest) {
  const step = STEPS[messages.filter(({ role }) => role === "tool").length] ?? {};
  const name = tools.map((tool) => tool.function.name).find((one) => Object.hasOwn(step, one));
  if (name === undefined) return { content: LAST_WORDS };
  return { toolCalls: [{ name, arguments: JSON.stringify(step[name]) }] };
}
