import { parseJson } from "../../sdk/json.js";
import type { Mask } from "../config/redact.js";

const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/g;

/** Hides the secrets in a reply's body. In JSON it rewrites only the strings that hold one. */
export function maskBody(body: string, mask: Mask): string {
  if (parseJson(body) === undefined) return mask(body);
  return body.replace(JSON_STRING, (token) => {
    const text: string = JSON.parse(token);
    const masked = mask(text);
    return masked === text ? token : JSON.stringify(masked);
  });
}
