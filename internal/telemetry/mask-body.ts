import type { Mask } from "../config/redact.js";

/** Hides the secrets in a reply's body. JSON stays JSON, and one with no secret is not changed. */
export function maskBody(body: string, mask: Mask): string {
  let changed = false;
  const hide = (_key: string, value: unknown) => {
    const masked = typeof value === "string" ? mask(value) : value;
    changed ||= masked !== value;
    return masked;
  };
  try {
    const json: unknown = JSON.parse(body, hide);
    return changed ? JSON.stringify(json) : body;
  } catch {
    return mask(body);
  }
}
