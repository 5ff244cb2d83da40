import { GestaltError } from "../../sdk/errors.js";
import { attempt, type Broker, isRepeatable, type Outcome } from "../broker/index.js";
import { subjectOf } from "../identity/authenticator.js";
import { type Caller, LOCAL_USER } from "../identity/caller.js";
import type { Identity } from "../identity/index.js";
import { operationOf, type PluginRegistry } from "../plugins/index.js";
import type { Provenance } from "../telemetry/index.js";
import { AUTH_SOURCE, type Payload, type Webhook } from "./webhook.js";

export interface TargetsParts {
  readonly plugins: PluginRegistry;
  readonly broker: Broker;
  readonly identity: Pick<Identity, "users" | "provider">;
}

/** Calls the operations that webhooks lead to. */
export class Targets {
  readonly #parts: TargetsParts;

  constructor(parts: TargetsParts) {
    this.#parts = parts;
  }

  /** Throws if the plugin has not said what it offers, or is known to lack the target. */
  check({ plugin: name, target }: Webhook): void {
    const plugin = this.#parts.plugins.get(name);
    if (!plugin.discovers?.()) operationOf(plugin, target);
  }

  /** Undefined until the plugin has started once. A target that must be discovered is not. */
  isRepeatable({ plugin, target }: Webhook): boolean | undefined {
    const catalog = this.#parts.plugins.get(plugin).catalog();
    return catalog && isRepeatable(catalog.get(target));
  }

  /**
   * A subject that the plugin named is held as a narrowed token is. That also keeps the plugin out
   * of their other agent sessions, and ends its work once they are disabled.
   */
  async callerOf(
    webhook: Webhook,
    from: Provenance,
    subjectId: string | undefined,
  ): Promise<Caller> {
    if (subjectId === undefined) return { ...from, subject: webhook.subject };
    const { users, provider } = this.#parts.identity;
    const isLocal = !provider && subjectId === LOCAL_USER.id;
    const user = await (isLocal ? users.findOrCreate(subjectId) : users.get(subjectId));
    if (!user || user.disabled) {
      throw new GestaltError(
        "permission_denied",
        `plugin "${webhook.plugin}" named a subject that is no enabled user or service account`,
      );
    }
    return {
      ...from,
      subject: subjectOf(user, AUTH_SOURCE),
      groups: user.groups,
      credential: { kind: "webhook", id: `webhook:${webhook.plugin}`, permits: webhook.permits },
    };
  }

  call(webhook: Webhook, payload: Payload, signal?: AbortSignal): Promise<Outcome> {
    const { plugin, target: operation, withoutCredential } = webhook;
    const { from, subjectId, input, encoding, idempotencyKey } = payload;
    return attempt(async (admit) =>
      this.#parts.broker.invoke(await this.callerOf(webhook, from, subjectId), {
        ...{ plugin, operation, withoutCredential, input, encoding, idempotencyKey, signal, admit },
      }),
    );
  }
}
