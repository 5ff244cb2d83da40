import { Duplex, Readable } from "node:stream";
import type { V1Status } from "@kubernetes/client-node";
import { GestaltError } from "gestaltd/sdk";
import { invalid } from "../containers/errors.js";
import type { Chunk, Shell, StartShell } from "../containers/shell.js";
import { within } from "../containers/waiting.js";
import { openChannels, send } from "./channels.js";
import { CALL_TIMEOUT_MS, type Cluster } from "./cluster.js";

const CHANNELS = { stdin: 0, stdout: 1, stderr: 2, status: 3, close: 255 };
/** The first version that can end stdin without hanging up. */
const PROTOCOL = "v5.channel.k8s.io";
const MAX_ANSWER_CHARS = 8192;

/**
 * The API server logs an exec's command, which is in the URL, and has no field for variables. So
 * each exec is this one, and the real one is the first line of its input. `$1` is a newline.
 */
const READER = ["/bin/sh", "-c", 'IFS= read -r gestalt_line && eval "$gestalt_line"', "sh", "\n"];

const quoted = (text: string) => `'${text.replaceAll("'", `'\\''`).replaceAll("\n", `'"$1"'`)}'`;

/** `export` is built into the shell, so no process has the variables in its arguments. */
function firstLine(argv: string[], env: Readonly<Record<string, string>>, stdin: boolean): Buffer {
  const exports = Object.entries(env).map(([name, value]) => {
    if (/^[A-Za-z_]\w*$/.test(name)) return `command export ${name}=${quoted(value)}; `;
    throw invalid(`a shell cannot set the variable ${JSON.stringify(name.slice(0, 100))}`);
  });
  const command = `exec ${argv.map(quoted).join(" ")}${stdin ? "" : " </dev/null"}`;
  return Buffer.from(`${exports.join("")}${command}\n`);
}

export function shellsIn(cluster: Cluster, pod: string, container: string): StartShell {
  const query = new URLSearchParams({ container, stdin: "true", stdout: "true", stderr: "true" });
  for (const word of READER) query.append("command", word);

  return async (script, args, { env = {}, stdin = true } = {}) => {
    const line = firstLine(["/bin/sh", "-c", script, "sh", ...args], env, stdin);
    let status = "";
    let pause = () => {};
    const chunks: Readable = new Readable({ objectMode: true, read: () => socket.resume() });
    const socket = await openChannels(cluster, pod, "exec", query, (channel, bytes) => {
      if (channel === CHANNELS.status) status = (status + bytes).slice(0, MAX_ANSWER_CHARS);
      const stream = (["stdout", "stderr"] as const).find((name) => CHANNELS[name] === channel);
      if (stream && bytes.length > 0 && !chunks.push({ stream, bytes })) pause();
    });
    pause = () => socket.pause();
    socket.once("close", () => chunks.push(null));
    if (socket.protocol !== PROTOCOL) {
      socket.terminate();
      const reason = `the cluster does not speak ${PROTOCOL}; it needs Kubernetes 1.30 or later`;
      throw new GestaltError("failed_precondition", reason);
    }
    const input = new Duplex({
      read() {},
      write: (bytes, _, done) => send(socket, CHANNELS.stdin, bytes, done),
      final: (done) => send(socket, CHANNELS.close, Buffer.of(CHANNELS.stdin), done),
      destroy(error, done) {
        // After a failed write, the last of the output may still be on its way.
        if (!error) socket.terminate();
        done(error);
      },
    });
    input.on("error", () => {}).write(line);
    async function* output(): AsyncGenerator<Chunk, void> {
      yield* chunks;
    }
    return { input, output: output(), exitCode: async () => exitCodeIn(status) };
  };
}

function exitCodeIn(text: string): number {
  let status: V1Status;
  try {
    status = JSON.parse(text);
  } catch {
    throw new GestaltError("unavailable", "the cluster hung up on a running command");
  }
  if (status.status === "Success") return 0;
  const cause = status.details?.causes?.find(({ reason }) => reason === "ExitCode");
  if (cause) return Number(cause.message);
  throw new GestaltError("unavailable", `the cluster cannot run a command: ${status.message}`);
}

/** The output of a short script of our own, which must succeed. */
export async function ask(start: StartShell, script: string, ...args: string[]): Promise<string> {
  const shell = await start(script, args, { stdin: false });
  try {
    const said = await within(CALL_TIMEOUT_MS, gather(shell));
    if (!said) throw new GestaltError("unavailable", "the sandbox's shell does not answer");
    if ((await shell.exitCode()) === 0) return said.stdout;
    const reason = `/bin/sh does not work in the sandbox: ${said.stderr.trim().slice(0, 500)}`;
    throw new GestaltError("failed_precondition", reason);
  } finally {
    shell.input.destroy();
  }
}

async function gather({ output }: Shell) {
  const said = { stdout: "", stderr: "" };
  for await (const { stream, bytes } of output) {
    said[stream] = (said[stream] + bytes).slice(0, MAX_ANSWER_CHARS);
  }
  return said;
}
