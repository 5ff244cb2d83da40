import { runInNewContext } from "node:vm";
import { GestaltError, type JsonObject } from "gestaltd/sdk";
import { type Parsed, parseObject } from "./json-object.js";

const COMPILE_LIMIT_MS = 2000;
const CHECK_LIMIT_MS = 500;
const MAX_PROBLEMS = 10;

export const REPAIR_OPENING = "Your reply cannot be used:";

export function formatInstruction(schema: JsonObject): string {
  return `Your final reply must be one JSON object, with no other text, that fits this JSON Schema:\n${JSON.stringify(schema)}`;
}

export function repairRequest(problem: string): string {
  return `${REPAIR_OPENING} it is ${problem}. Reply again with only the corrected JSON object.`;
}

/** Gives a function that reads a reply as an object that fits a caller's schema. */
export async function outputReader(schema: JsonObject): Promise<(reply: string) => Parsed> {
  // With `$async`, the validator would answer with a promise.
  const { $schema: dialect, $async: _async, ...rules } = schema;
  const [Ajv, formats] = await Promise.all([ajvFor(String(dialect)), import("ajv-formats")]);
  // An instance of its own, so that one caller's `$id` means nothing to another's schema.
  const ajv = new Ajv({ strict: false, allErrors: true, logger: false });
  formats.default.default(ajv);
  const validate = bounded(COMPILE_LIMIT_MS, () => ajv.compile(rules));

  return (reply) => {
    const parsed = objectIn(reply);
    if (parsed.problem || bounded(CHECK_LIMIT_MS, () => validate(parsed.value))) return parsed;
    const problems = (validate.errors ?? []).slice(0, MAX_PROBLEMS).map((error) => {
      const particular = error.params.additionalProperty ?? error.params.allowedValues;
      const suffix = particular === undefined ? "" : ` (${JSON.stringify(particular)})`;
      return `${error.instancePath || "the object"} ${error.message}${suffix}`;
    });
    return { problem: `at odds with the schema: ${problems.join("; ")}` };
  };
}

async function ajvFor(dialect: string) {
  if (/draft-0\d/.test(dialect)) return (await import("ajv")).Ajv;
  if (dialect.includes("2019-09")) return (await import("ajv/dist/2019.js")).Ajv2019;
  return (await import("ajv/dist/2020.js")).Ajv2020;
}

/** Models like to wrap JSON in a code fence, whatever they are told. */
function objectIn(reply: string): Parsed {
  const whole = parseObject(reply);
  const fenced = whole.problem && reply.split("```")[1];
  return fenced ? parseObject(fenced.replace(/^json/i, "")) : whole;
}

/** The timeout of `vm` is the one way to stop a backtracking `pattern` on this thread. */
function bounded<Result>(timeout: number, work: () => Result): Result {
  try {
    return runInNewContext("work()", { work }, { timeout });
  } catch (error) {
    // The timeout's error belongs to the other context, so `instanceof` does not know it.
    const reason =
      error instanceof Error && !("code" in error)
        ? error.message
        : `applying it took over ${timeout} ms; simplify it, above all its patterns`;
    throw new GestaltError("invalid_argument", `responseSchema cannot be used: ${reason}`);
  }
}
