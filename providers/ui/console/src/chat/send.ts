import type { NewTurn } from "gestaltd/client";
import { store, stored } from "../ui/stored.js";

export interface Tools {
  /** Whether a turn has every read-only operation. */
  readonly readOnly: boolean;
  /** The plugins of which it has all operations. */
  readonly plugins: readonly string[];
}

/** What the pickers hold. An empty name means the default. */
export interface Choices {
  readonly model: string;
  readonly tools: Tools;
}

export const SCRIPTED = "scripted";

export const DEFAULTS: Choices = { model: "", tools: { readOnly: true, plugins: [] } };

/** Keys name the user, since another may log in in the same tab. */
export const keyOf = (me: string, sessionId: string, what: "draft" | "choices" | "attempt") =>
  `chat:${me}:${sessionId}:${what}`;

export const turnOf = (text: string, { model, tools }: Choices): NewTurn => ({
  messages: [{ role: "user", text }],
  model: model.trim() || undefined,
  toolRefs: tools.plugins.map((plugin) => ({ plugin })),
  toolSource: tools.readOnly ? undefined : "explicit",
});

/**
 * Gives `send` the same idempotency key for the same request until it succeeds, even across a
 * reload. So sending again after a lost reply makes no second turn.
 */
export async function sendOnce<Result>(
  storageKey: string,
  request: object,
  send: (idempotencyKey: string) => Promise<Result>,
): Promise<Result> {
  const body = JSON.stringify(request);
  const last = stored<{ body: string; key: string }>(storageKey);
  // A page on plain HTTP has no randomUUID.
  const key = last?.body === body ? last.key : crypto.getRandomValues(new Uint32Array(4)).join("-");
  store(storageKey, { body, key });
  const result = await send(key);
  store(storageKey, undefined);
  return result;
}
