import { ApiError } from "gestaltd/client";
import type { Context } from "../context.js";
import { escapeControls, oneLine, safeJson } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";
import { type ChoiceFlags, findOperation, printOperations, UnlistedError } from "./catalog.js";
import { type InputFlags, readInput } from "./params.js";
import { printResult, select } from "./result.js";

interface InvokeFlags extends ChoiceFlags, InputFlags {
  select?: string;
}

export async function invoke(
  context: Context,
  plugin: string,
  words: string[],
  flags: InvokeFlags,
): Promise<void> {
  const { client, terminal } = context;
  const input = await readInput(flags, terminal);

  // One that is not listed may yet be discovered. The daemon then says what is in the way.
  let unlisted: Error | undefined;
  const operation = await findOperation(context, plugin, words, flags).catch((error) => {
    if (!(error instanceof UnlistedError)) throw error;
    unlisted = error;
    return { id: words.join(".") };
  });
  if (Array.isArray(operation)) {
    // With input, a call was meant, and a script must not take a listing for its success.
    if (!input) return printOperations(context, operation);
    const ids = operation.map(({ id }) => id).join(", ");
    throw new UsageError(`name one operation of "${plugin}": ${oneLine(ids, 400)}`);
  }

  const { status, body, text } = await client.plugins
    .invoke(plugin, operation.id, input ?? {}, {
      connection: flags.connection,
      instance: flags.instance,
    })
    .catch((error) => {
      throw (error instanceof ApiError && error.code === "not_found" && unlisted) || error;
    });
  if (status >= 300) {
    throw new Error(`${plugin}.${operation.id} answered ${status}: ${oneLine(text, 2000)}`);
  }

  const value = flags.select === undefined ? body : select(body, flags.select);
  if (context.format === "table") printResult(terminal.out, value);
  else if (flags.select !== undefined || body === text) terminal.out.line(safeJson(value, 2));
  // Parsing would round numbers past 2^53, so the whole result is passed on as it came.
  else terminal.out.line(escapeControls(text).trimEnd());
}
