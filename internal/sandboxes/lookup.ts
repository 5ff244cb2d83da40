import { hash } from "node:crypto";
import { GestaltError } from "../../sdk/errors.js";
import { STEP_TIMEOUT_MS } from "./limits.js";
import type { Runtime } from "./runtimes.js";

const LOOKUP_TIMEOUT_MS = 30_000;
const SCRIPT = 'for name; do command -v -- "$name" >/dev/null && echo yes || echo no; done';

/**
 * Which of these programs a new sandbox has. It asks one that has no owner, record or network. The id
 * is the same each time, so one that a crash leaves behind is removed by the next look-up.
 */
export async function findPrograms(
  runtime: Runtime,
  image: string | undefined,
  names: readonly string[],
  signal?: AbortSignal,
): Promise<string[]> {
  const { client } = runtime;
  const id = `lookup_${hash("sha256", image ?? "", "hex").slice(0, 16)}`;
  const soon = () => Date.now() + LOOKUP_TIMEOUT_MS;
  try {
    await client.create({ id, image }, { signal, deadline: Date.now() + STEP_TIMEOUT_MS });
    const argv = ["sh", "-c", SCRIPT, "sh", ...names];
    const command = { sandboxId: id, argv, timeoutMs: LOOKUP_TIMEOUT_MS };
    const { exit, stdout } = await client.run({ command }, { signal, deadline: soon() });
    if (exit?.exitCode !== 0)
      throw new GestaltError("provider_failed", `runtime "${runtime.name}" could not run sh`);
    const answers = Buffer.from(stdout).toString().split("\n");
    return names.filter((_name, at) => answers[at] === "yes");
  } finally {
    await client.destroy({ id }, { deadline: soon() }).catch(() => {});
  }
}
