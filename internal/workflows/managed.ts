import { randomUUID } from "node:crypto";
import { hasCode, messageOf } from "../../sdk/errors.js";
import { ConfigError, type Problem } from "../config/problems.js";
import type { ManagedWorkflow, WorkflowsConfig } from "../config/workflows.js";
import { type Caller, CONFIG_SUBJECT } from "../identity/caller.js";
import { fingerprintOf } from "../identity/idempotency.js";
import { inBatches, type WorkflowContext } from "./context.js";
import { draftOf } from "./definitions.js";
import { type DefinitionRequest, EVENT_TRIGGERS, type Kind, SCHEDULES } from "./kinds.js";
import { isFollowed, type Ledger } from "./ledger.js";
import type { Targets } from "./targets.js";

const asConfig = (): Caller => ({
  ...{ subject: CONFIG_SUBJECT, requestId: randomUUID() },
  ...{ source: "workflow", depth: 0 },
});

/** The schedules and event triggers of the config. */
export class Managed {
  readonly #config: WorkflowsConfig;
  readonly #context: WorkflowContext;
  readonly #ledger: Ledger;
  readonly #targets: Targets;

  constructor(
    config: WorkflowsConfig,
    context: WorkflowContext,
    { ledger, targets }: { readonly ledger: Ledger; readonly targets: Targets },
  ) {
    this.#config = config;
    this.#context = context;
    this.#ledger = ledger;
    this.#targets = targets;
  }

  /** Throws for what is wrong with their targets. A plugin that cannot answer now stops nothing. */
  async check(): Promise<void> {
    const all = [
      ...this.#config.schedules.map((one) => ({ ...one, section: SCHEDULES.section })),
      ...this.#config.eventTriggers.map((one) => ({ ...one, section: EVENT_TRIGGERS.section })),
    ];
    const problems = await inBatches(all, async ({ section, ...entry }) => {
      const name = `workflows.${section}.${entry.name}`;
      try {
        await this.#targets.check(asConfig(), entry.request.target);
      } catch (error) {
        if (hasCode(error, "invalid_argument", "too_large")) return [problemOf(name, entry, error)];
        this.#context.log.warn(`cannot check the target of ${name}: ${messageOf(error)}`);
      }
      return [];
    });
    if (problems.flat().length > 0) throw new ConfigError(problems.flat());
  }

  /** Replicas may do this at once: the second finds nothing to change. */
  async reconcile(): Promise<void> {
    await Promise.all([
      this.#reconcile(SCHEDULES, this.#config.schedules),
      this.#reconcile(EVENT_TRIGGERS, this.#config.eventTriggers),
    ]);
  }

  async #reconcile<Request extends DefinitionRequest>(
    kind: Kind<Request, unknown>,
    entries: readonly ManagedWorkflow<Request>[],
  ): Promise<void> {
    const wanted = new Set(entries.map(({ name }) => kind.managedPrefix + name));
    const owned = this.#context.records.definitions.index("by_owner");
    const removed = (await owned.getAllKeys([CONFIG_SUBJECT.id, kind.name])).filter(
      (id) => id.startsWith(kind.managedPrefix) && !wanted.has(id),
    );
    await inBatches(removed, (id) => this.#ledger.delete(id, asConfig()));
    await inBatches(entries, (entry) =>
      this.#apply(kind, entry).catch((error) => {
        throw new ConfigError([problemOf(`workflows.${kind.section}.${entry.name}`, entry, error)]);
      }),
    );
  }

  async #apply<Request extends DefinitionRequest>(
    kind: Kind<Request, unknown>,
    { name, request }: ManagedWorkflow<Request>,
  ): Promise<void> {
    const caller = asConfig();
    const id = kind.managedPrefix + name;
    const provider = this.#context.providers.choose(request.provider).name;
    const draft = draftOf(kind, caller, request, { id, provider });
    const digest = fingerprintOf(request);
    let action: string | undefined;
    const record = await this.#ledger.change(id, (current, now) => {
      action = current?.request === digest ? undefined : current ? "update" : "create";
      if (!action) return undefined;
      const { next, authority } = draft(current, now);
      return { next: { ...next, managed: true, request: digest }, authority };
    });
    if (action) this.#context.audit(caller, { kind: kind.name, action, id });
    else if (record && !(await isFollowed(this.#context, record)))
      await this.#ledger.settle(record);
  }
}

function problemOf(name: string, { placeOf }: ManagedWorkflow<unknown>, error: unknown): Problem {
  const message = messageOf(error);
  const [, path] = /^(?:unknown )?field "(target[^"]*)"/.exec(message) ?? [];
  if (!path) return { at: placeOf(""), message: `"${name}": ${message}` };
  return { at: placeOf(path), message: message.replace(/^(field )?(.*?)"/, `$2"${name}.`) };
}
