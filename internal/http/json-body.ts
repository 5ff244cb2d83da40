import { GestaltError, messageOf } from "../../sdk/errors.js";
import { type JsonValue, MAX_JSON_DEPTH } from "../../sdk/json.js";

const JSON_TYPE = /^application\/([\w.-]+\+)?json\s*(;|$)/i;
const STRING_OR_NUMBER = /"(?:[^"\\]+|\\.)*"|-?\d[\d.eE+-]*/g;

const refused = (fault: string) => new GestaltError("invalid_argument", `the body ${fault}`);

/** Undefined for an empty body. Refuses whatever would not reach a provider unchanged. */
export function parseBody(bytes: Buffer, contentType: string | undefined): JsonValue | undefined {
  if (bytes.length === 0) return undefined;
  if (contentType !== undefined && !JSON_TYPE.test(contentType)) {
    throw new GestaltError(
      "unsupported_media_type",
      'the body must be JSON, sent with "Content-Type: application/json"',
    );
  }
  let text: string;
  try {
    text = new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw refused("is not valid UTF-8");
  }
  let value: JsonValue;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw refused(`is not valid JSON: ${messageOf(error)}`);
  }
  if (checkAndFindHugeNumber(value, MAX_JSON_DEPTH)) checkNumbers(text);
  return value;
}

function checkAndFindHugeNumber(value: JsonValue, depthLeft: number): boolean {
  if (typeof value === "number") return Math.abs(value) > Number.MAX_SAFE_INTEGER;
  if (typeof value !== "object" || value === null) return false;
  if (depthLeft === 0) throw refused(`is nested too deep: more than ${MAX_JSON_DEPTH} levels`);
  if (Object.hasOwn(value, "__proto__")) throw refused('may not have a field named "__proto__"');
  let found = false;
  for (const child of Object.values(value))
    found = checkAndFindHugeNumber(child, depthLeft - 1) || found;
  return found;
}

/** The protocol's numbers are doubles, which would silently turn a long id into another. */
function checkNumbers(text: string): void {
  for (const [token] of text.matchAll(STRING_OR_NUMBER)) {
    if (token.startsWith('"')) continue;
    const number = Number(token);
    const kept =
      Number.isFinite(number) &&
      (!/^-?\d+$/.test(token) || String(number) === token || BigInt(number) === BigInt(token));
    if (!kept)
      throw refused(
        `holds the number ${token.slice(0, 40)}, which is too large to keep exactly; send it as a string`,
      );
  }
}
