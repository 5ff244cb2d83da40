import type { Plugin } from "gestaltd/client";
import type { Context } from "../context.js";
import { readText } from "../input-file.js";
import { askUnseen } from "../terminal/ask-unseen.js";
import { oneLine } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";

type Connection = Plugin["connections"][number];
type Values = Record<string, string>;

const ask = async ({ terminal }: Context, question: string) =>
  (await terminal.ask(`${oneLine(question)}: `, new AbortController().signal))?.trim();

/** The params that `-p` gives, and a person's answers for those that are still needed. */
export async function askParams(
  context: Context,
  { connectionParams = {} }: Connection,
  flags: readonly string[],
): Promise<Values> {
  const given = new Map(
    flags.map((flag) => {
      const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(flag) ?? [];
      if (key) return [key, value];
      throw new UsageError("-p takes key=text");
    }),
  );
  for (const [name, { required, description, default: usual }] of Object.entries(
    connectionParams,
  )) {
    if (!required || usual !== undefined || given.has(name)) continue;
    const about = description ? `${name} (${description})` : name;
    const answer = context.terminal.canAsk() && (await ask(context, about));
    if (!answer) throw new UsageError(`this connection needs ${about}; give it with -p ${name}=…`);
    given.set(name, answer);
  }
  return Object.fromEntries(given);
}

/** Typed without echo, or else from standard input: the one secret, or a JSON object of several. */
export async function readCredentials(
  { terminal }: Context,
  { credentialFields: fields }: Connection,
): Promise<Values> {
  const [first] = fields;
  if (!first) return {};
  const names = fields.map(({ name }) => name);
  if (!terminal.stdin.isTTY) {
    const text = (await readText(terminal.stdin)).trim();
    const values = fields.length === 1 ? text && { [first.name]: text } : valuesIn(text);
    if (values) return values;
    const expected =
      fields.length === 1 ? `the ${first.name}` : `a JSON object of ${names.join(", ")}`;
    throw new UsageError(`standard input must hold ${expected}`);
  }
  const values: Values = {};
  for (const { name, label, description } of fields) {
    if (description) terminal.err.line(description, "dim");
    values[name] = (await askUnseen(terminal, `${oneLine(label ?? name)}: `)).trim();
    if (!values[name]) throw new UsageError(`no ${label ?? name} was given`);
  }
  return values;
}

/** The parser's own error would quote the secrets. */
function valuesIn(text: string): Values | undefined {
  try {
    const values = JSON.parse(text);
    const isMap =
      text.startsWith("{") && Object.values(values).every((one) => typeof one === "string");
    return isMap ? values : undefined;
  } catch {
    return undefined;
  }
}

interface Question<Item> {
  /** Also the name of the flag that answers it. */
  readonly what: string;
  readonly wanted: string | undefined;
  readonly items: readonly Item[];
  describe(item: Item): { id: string; name: string };
}

/** The item that a flag names, or else that a person picks. */
export async function choose<Item>(context: Context, question: Question<Item>): Promise<Item> {
  const { terminal } = context;
  const { what, wanted, items, describe } = question;
  const labels = items
    .map(describe)
    .map(({ id, name }) => oneLine(id === name ? id : `${id} (${name})`));
  const named = items.filter((item) => describe(item).name === wanted);
  const found =
    items.find((item) => describe(item).id === wanted) ??
    (named.length === 1 ? named[0] : undefined);
  if (found) return found;
  if (wanted === undefined && terminal.canAsk()) {
    for (const [at, label] of labels.entries()) terminal.err.line(`${at + 1}. ${label}`);
    for (;;) {
      const answer = await ask(context, `Which one (1 to ${items.length})`);
      if (answer === undefined) break;
      const picked = items[Number(answer) - 1];
      if (picked) return picked;
    }
  }
  throw new UsageError(`choose with --${what}, from: ${labels.join(", ")}`);
}
