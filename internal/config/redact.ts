import { GestaltError } from "../../sdk/errors.js";
import type { JsonValue } from "../../sdk/json.js";
import { type Node, type ScalarNode, toJson, walk } from "./tree.js";

export const REDACTED = "[redacted]";

/** A shorter secret is masked only in its own field: elsewhere it would match ordinary words. */
const MIN_SEARCHED_LENGTH = 6;

const SECRET_NAME =
  /(secret|pass(word|wd|phrase)|token|credentials?|authorization|(api|access|private|secret|signing|encryption)[-_]?key)$/i;

/** Whether a field or a variable is named as secrets usually are. */
export function looksSecret(name: string): boolean {
  return SECRET_NAME.test(name) || /_(KEY|PASS)$/.test(name);
}

/** Marks every value at or under a node. */
export function markSecret(root: Node): void {
  walk(root, (node) => {
    // A SQLite DSN is only a path, and the operator needs to see where it leads.
    if (node.type !== "scalar" || node.value === null || node.text.startsWith("sqlite://")) return;
    node.secrets = [...(node.secrets ?? []), node.text];
  });
}

/** Marks what no schema calls a secret but plainly is one: by its name, or a password in a URL. */
export function markEvidentSecrets(root: Node): void {
  walk(root, (node, path) => {
    if (node.type !== "scalar") return;
    // A flag or a small number is a setting, whatever its name, and so is an entry's name.
    const isSmall = typeof node.value !== "string" && node.text.length < 6;
    const isSetting = isSmall || path.join(".") === "server.providers.authorization";
    if (!isSetting && looksSecret(String(path.at(-1)))) markSecret(node);
    const password = /:\/\/[^\s:/@]*:(\S+)@|[?&;]password=([^&;\s]+)/i.exec(node.text);
    if (password) node.secrets = [...(node.secrets ?? []), password[1] ?? password[2] ?? ""];
  });
}

/** Longest first, so that masking one never leaves the rest of another that contains it. */
export function secretsOf(root: Node): string[] {
  const secrets = new Set<string>();
  walk(root, (node) => {
    if (node.type === "scalar") for (const secret of node.secrets ?? []) secrets.add(secret);
  });
  secrets.delete("");
  return [...secrets].sort((a, b) => b.length - a.length);
}

export type Mask = (text: string) => string;

/**
 * Hides those of `Config.secrets` that are long enough to search for. A provider may log one as
 * JSON, and its output is masked line by line, so those spellings are hidden too.
 */
export function createMask(secrets: readonly string[]): Mask {
  const spellings = secrets
    .flatMap((secret) => [secret, JSON.stringify(secret).slice(1, -1), ...secret.split(/\r?\n/)])
    .filter((spelling) => spelling.length >= MIN_SEARCHED_LENGTH);
  const longestFirst = [...new Set(spellings)].sort((a, b) => b.length - a.length);
  return (text) => redact(text, longestFirst);
}

/** An error whose message has no secret. */
export function masked(thrown: unknown, mask: Mask): unknown {
  if (!(thrown instanceof GestaltError)) return thrown;
  const message = mask(thrown.message);
  return message === thrown.message ? thrown : new GestaltError(thrown.code, message);
}

export function toRedactedJson(root: Node): JsonValue {
  const mask = createMask(secretsOf(root));
  return toJson(root, (node: ScalarNode) => {
    const masked = mask(redact(node.text, secretsOf(node)));
    return masked === node.text ? node.value : masked;
  });
}

function redact(text: string, secrets: readonly string[]): string {
  return secrets.reduce((masked, secret) => masked.replaceAll(secret, REDACTED), text);
}
