import type { Model } from "./models.js";

/** Why a model request failed. The message holds no key. */
export interface Failure {
  /**
   * What may help: time for `transient`, less history for `too-long`, a plainer request for
   * `refused`, and only the operator for `misconfigured`.
   */
  readonly kind: "transient" | "too-long" | "refused" | "misconfigured";
  readonly message: string;
  readonly retryAfterMs?: number;
}

const TOO_LONG =
  /context[ _](length|window|size|limit)|(prompt|input) is too long|too many (input )?tokens|maximum number of tokens/i;
const UNKNOWN_MODEL =
  /model_not_found|(unknown|invalid) model|model\b.{0,200}(not found|not exist)/i;
const BAD_KEY = /authentication_error|invalid_api_key|api key not valid/i;
const BAD_REQUEST = /invalid_request|AI_(InvalidArgument|InvalidPrompt|UnsupportedFunctionality)/;
const MAX_DETAIL = 500;

/** Reads an error of the AI SDK, of the network, or that a vendor sent within its stream. */
export function failureOf(error: unknown, model: Omit<Model, "language">): Failure {
  const { name, endpoint } = model;
  const code = fieldOf(error, "statusCode");
  const status = typeof code === "number" && code >= 300 ? code : undefined;
  const detail = detailOf(error, endpoint?.apiKey);
  const clues = ["name", "type", "code", "responseBody"]
    .map((field) => stringOf(error, field).slice(0, 2000))
    .concat(detail)
    .join(" ");
  const said = `${name} failed${status ? ` with HTTP ${status}` : ""}: ${detail}`;
  const misconfigured = (message: string): Failure => ({ kind: "misconfigured", message });
  // The egress proxy's refusal already says what to do.
  if (!endpoint || fieldOf(error, "code") === "permission_denied") return misconfigured(said);
  const { keySetting, urlSetting } = endpoint;

  // The vendor's own words are left out here, since they quote part of the key.
  if (status === 401 || BAD_KEY.test(clues)) {
    return misconfigured(
      endpoint.apiKey
        ? `${name} refused the API key; check ${keySetting}`
        : `${name} needs an API key; set ${keySetting}`,
    );
  }
  if (status === 402 || status === 403 || clues.includes("insufficient_quota")) {
    return misconfigured(`${said}; check the account of the key in ${keySetting}`);
  }
  if (status === 404 || (status !== 429 && UNKNOWN_MODEL.test(clues))) {
    const setting = model.setting ?? `the "model" of the session or turn`;
    return misconfigured(
      `${said}; check ${setting}${endpoint.needsKey ? "" : ` and ${urlSetting}`}`,
    );
  }
  if (status && status < 400) {
    return misconfigured(`${name} answered with a redirect; put the final URL in ${urlSetting}`);
  }
  if (status === 413 || (status !== 429 && TOO_LONG.test(clues))) {
    return { kind: "too-long", message: said };
  }
  if (status ? status < 500 && ![408, 409, 429].includes(status) : BAD_REQUEST.test(clues)) {
    return { kind: "refused", message: said };
  }
  return {
    kind: "transient",
    message: status || endpoint.needsKey ? said : `${said}; check the server at ${urlSetting}`,
    retryAfterMs: retryAfterOf(fieldOf(error, "responseHeaders")),
  };
}

function detailOf(error: unknown, apiKey: string | undefined): string {
  const body = stringOf(error, "responseBody");
  // Without `data` the body was not in the vendor's error format, and the message is only the
  // status text.
  const message = (!fieldOf(error, "data") && body) || stringOf(error, "message") || String(error);
  const cause = stringOf(fieldOf(error, "cause"), "message");
  const text = message.includes(cause) ? message : `${message} (${cause})`;
  const safe = apiKey ? text.replaceAll(apiKey, "[key]") : text;
  return safe.slice(0, MAX_DETAIL).replace(/\s+/g, " ").trim().replace(/\.$/, "");
}

function retryAfterOf(headers: unknown): number | undefined {
  const value = stringOf(headers, "retry-after");
  const readings = [
    Number.parseFloat(stringOf(headers, "retry-after-ms")),
    Number.parseFloat(value) * 1000,
    Date.parse(value) - Date.now(),
  ];
  return readings.find((milliseconds) => milliseconds >= 0);
}

function fieldOf(value: unknown, name: string): unknown {
  return typeof value === "object" && value !== null ? Reflect.get(value, name) : undefined;
}

function stringOf(value: unknown, name: string): string {
  const field = fieldOf(value, name);
  return typeof field === "string" ? field : "";
}
