import { isUtf8 } from "node:buffer";
import { randomBytes } from "node:crypto";
import { type Command, GestaltError } from "gestaltd/sdk";
import { SLOW_CALL_TIMEOUT_MS } from "../deadline.js";
import { quote, type Remote } from "./remote.js";

const MAX_INPUT_BYTES = 8 * 1024 * 1024;

/**
 * Runs a command in one call, for a shell that has no processes. It starts when its input has ended,
 * and its output comes when it has. It cannot be killed, and the SDK says so if it outlasts a cancel.
 */
export async function runBuffered(remote: Remote, command: Command): Promise<number> {
  if (command.startsBackground)
    throw new GestaltError("unimplemented", "this vendor's shell cannot run a background command");
  const job = `job-${randomBytes(8).toString("hex")}`;
  const at = quote(`${remote.folder}/${job}`);
  const launcher = Buffer.from(remote.launcherOf(command));
  const input = await inputOf(command);
  command.signal.throwIfAborted();
  await remote.ask(await remote.stage(`${job}.in`, input));
  const script = `${await remote.stage(`${job}.launch`, launcher, true)}
/bin/sh ${at}.launch <${at}.in >${at}.out 2>${at}.err
echo "$?,"; base64 ${at}.out; echo ,; base64 ${at}.err
rm -f ${at}.launch ${at}.in ${at}.out ${at}.err`;
  const [code, stdout = "", stderr = ""] = (await remote.ask(script, SLOW_CALL_TIMEOUT_MS)).split(
    ",",
  );
  if (stdout.trim()) await command.onOutput("stdout", Buffer.from(stdout, "base64"));
  if (stderr.trim()) await command.onOutput("stderr", Buffer.from(stderr, "base64"));
  return Number(code);
}

async function inputOf({ stdin }: Command): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stdin ?? []) {
    size += chunk.length;
    if (size > MAX_INPUT_BYTES)
      throw new GestaltError(
        "resource_exhausted",
        "this vendor's shell takes at most 8 MiB of input",
      );
    chunks.push(chunk);
  }
  const input = Buffer.concat(chunks);
  if (isUtf8(input)) return input;
  // A simulated shell holds its pipes as text, and would change the bytes without a word.
  throw new GestaltError("unimplemented", "this vendor's shell takes only UTF-8 text as input");
}
