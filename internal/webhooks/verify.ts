import { createHash, createHmac, timingSafeEqual } from "node:crypto";
import type { HmacScheme, SecurityScheme } from "../artifacts/spec/security-schemes.js";
import { maskCredentials } from "../telemetry/index.js";
import type { Received } from "./webhook.js";

/** How long a signature is remembered when no signed timestamp ends its life. */
const UNDATED_MEMORY_MS = 24 * 60 * 60_000;
/** Between the replica that forgets a signature and one that is then sent it. */
const CLOCK_SKEW_MS = 5 * 60_000;
const ISO_TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/;

/** Only for the operator: a sender is never told which. */
export type Fault = "no_secret" | "missing_proof" | "wrong_proof" | "bad_timestamp";

export interface Signature {
  /** As computed, so that no other spelling of the same signature gives another value. */
  readonly mac: Buffer;
  /** Until when a copy of the request must be recognized. */
  readonly keepUntil: number;
}

export type Verdict =
  { readonly fault: Fault } | { readonly fault?: undefined; readonly signature?: Signature };

export function verify(scheme: SecurityScheme, request: Received, now: number): Verdict {
  if (scheme.type === "none") return {};
  const { secret } = scheme;
  if (!secret) return { fault: "no_secret" };
  if (scheme.type === "hmac") return verifySignature(scheme, secret, request, now);
  const key = keyIn(request, scheme);
  if (!key) return { fault: "missing_proof" };
  return isSame(key, Buffer.from(secret)) ? {} : { fault: "wrong_proof" };
}

/** The request without the scheme's secret or a credential of the daemon's, which no plugin gets. */
export function withoutCredentials(scheme: SecurityScheme, request: Received): Received {
  const query = new URLSearchParams(request.query);
  const hidden = ["cookie", "proxy-authorization"];
  if (scheme.type === "basic" || scheme.type === "bearer") hidden.push("authorization");
  if (scheme.type === "apiKey" && scheme.in === "header") hidden.push(scheme.key);
  if (scheme.type === "apiKey" && scheme.in === "query") query.delete(scheme.key);
  const headers = Object.entries(request.headers).filter(
    ([name, value]) => !hidden.includes(name) && maskCredentials(String(value)) === String(value),
  );
  return { headers: Object.fromEntries(headers), query, body: request.body };
}

function keyIn(request: Received, scheme: SecurityScheme): Buffer | undefined {
  if (scheme.type === "apiKey" && scheme.in === "query") {
    const [key, ...others] = request.query.getAll(scheme.key);
    return key && others.length === 0 ? Buffer.from(key) : undefined;
  }
  if (scheme.type === "apiKey") {
    const key = headerOf(request, scheme.key);
    return key ? Buffer.from(key, "latin1") : undefined;
  }
  const [, kind, key = ""] = /^(\w+) +(.+)$/.exec(headerOf(request, "authorization") ?? "") ?? [];
  if (kind?.toLowerCase() !== scheme.type) return undefined;
  return Buffer.from(key, scheme.type === "basic" ? "base64" : "latin1");
}

function verifySignature(
  scheme: HmacScheme,
  secret: string,
  request: Received,
  now: number,
): Verdict {
  const { prefix, timestamp } = scheme;
  const given = headerOf(request, scheme.header);
  if (!given) return { fault: "missing_proof" };
  const hmac = createHmac("sha256", secret);
  for (const part of scheme.parts) {
    if (part === "body") hmac.update(request.body);
    else if ("text" in part) hmac.update(part.text);
    else {
      const value = headerOf(request, part.header);
      if (value === undefined) return { fault: "missing_proof" };
      hmac.update(value, "latin1");
    }
  }
  const mac = hmac.digest();
  const claimed = given.startsWith(prefix) && decodeMac(given.slice(prefix.length));
  if (!claimed || !isSame(claimed, mac)) return { fault: "wrong_proof" };

  const undated = now + UNDATED_MEMORY_MS;
  if (!timestamp) return { signature: { mac, keepUntil: undated } };
  const sentAt = timeOf(headerOf(request, timestamp.header) ?? "");
  const isFresh = Math.abs(now - sentAt) <= timestamp.maxAgeMs;
  if (!isFresh) return { fault: "bad_timestamp" };
  const staleAt = sentAt + timestamp.maxAgeMs + CLOCK_SKEW_MS;
  return {
    signature: { mac, keepUntil: timestamp.isSigned ? staleAt : Math.max(staleAt, undated) },
  };
}

function decodeMac(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, "hex");
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, "base64") : undefined;
}

/** Seconds or milliseconds since 1970, or an ISO 8601 time with its zone. Anything else is NaN. */
function timeOf(text: string): number {
  if (/^\d{1,11}(\.\d+)?$/.test(text)) return Number(text) * 1000;
  if (/^\d{13}$/.test(text)) return Number(text);
  return ISO_TIME.test(text) ? Date.parse(text) : Number.NaN;
}

function headerOf({ headers }: Received, name: string): string | undefined {
  const value = headers[name];
  return typeof value === "string" ? value : undefined;
}

/** Digests are compared, so that the time does not tell the secret's length either. */
function isSame(some: Buffer, other: Buffer): boolean {
  const digest = (bytes: Buffer) => createHash("sha256").update(bytes).digest();
  return timingSafeEqual(digest(some), digest(other));
}
