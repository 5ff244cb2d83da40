import { isDeepStrictEqual } from "node:util";
import type { SandboxRouting } from "../../sdk/client/schemas/routing.js";
import type { NewSandboxRequest } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError, toGestaltError, unlessNotFound } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import type { Caller } from "../identity/caller.js";
import { fingerprintOf, keyReused, keyScopeOf } from "../identity/idempotency.js";
import type { SandboxRecord } from "../store/index.js";
import { openSnapshot, ownershipOf, owns } from "./admission.js";
import type { SandboxContext } from "./context.js";
import { allowedHostsOf, isTrusted } from "./egress.js";
import { conflict, ended, invalid, stopping } from "./errors.js";
import { isOver, type Lifecycle } from "./lifecycle.js";
import { MAX_METADATA_BYTES, WORKSPACE_TTL_MS } from "./limits.js";
import { checkSize, checkVariables, cutText, durationOf } from "./requests.js";
import { asksForRouting, lifeOf } from "./routing/needs.js";
import type { Route, Router } from "./routing/router.js";
import { blankRecord, type Started, type StartOptions, type Starts } from "./routing/starts.js";
import type { Runtime } from "./runtimes.js";
import type { WorkspaceRequest } from "./service.js";
import type { SessionTies } from "./session-ties.js";

const MAX_CAUSE_BYTES = 300;

type Key = Pick<SandboxRecord, "key" | "request" | "isWorkspace">;

interface Parts {
  readonly lifecycle: Lifecycle;
  readonly ties: SessionTies;
  readonly access: Access;
  readonly starts: Starts;
  readonly router: Router;
}

/** `rival` is the record that already has the idempotency key. */
type Attempt = Started | { readonly rival: SandboxRecord };

/** Makes a sandbox, once for each idempotency key, and within its owner's quota. */
export class Creator {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;
  readonly #ties: SessionTies;
  readonly #access: Access;
  readonly #starts: Starts;
  readonly #router: Router;

  constructor(context: SandboxContext, { lifecycle, ties, access, starts, router }: Parts) {
    this.#context = context;
    this.#lifecycle = lifecycle;
    this.#ties = ties;
    this.#access = access;
    this.#starts = starts;
    this.#router = router;
  }

  create(caller: Caller, request: NewSandboxRequest): Promise<SandboxRecord> {
    return this.#create(caller, request, keyOf(caller, request));
  }

  /** Each that a session has had has a key of its own, so that callers who race make the same next one. */
  async workspace(caller: Caller, request: WorkspaceRequest): Promise<SandboxRecord> {
    const { records, runtimes, config } = this.#context;
    const { sessionId, provider, image, mustBeConfined } = request;
    const { owner, narrowedToken = "" } = ownershipOf(caller);
    for await (const record of records.endingWith(sessionId)) {
      if (!record.isWorkspace || !owns(caller, record) || isOver(record)) continue;
      if (mustBeConfined && !record.allowedHosts) throw unconfined(record.provider);
      if (mustBeConfined && (record.narrowedToken ?? "") !== narrowedToken) {
        throw conflict(
          `sandbox ${record.id} was made with a narrowed token, which could take your credentials from it; go on with that token, or delete the sandbox`,
        );
      }
      const made =
        record.state === "provisioning" ? await this.#repeat(caller, record, record) : record;
      if (made) return made;
    }
    const runtime = await runtimes.chooseFor(caller, provider);
    const can = await runtime.capabilities();
    if (mustBeConfined && !can.unavailable && !can.hostnameEgress) throw unconfined(runtime.name);
    const ttl = `${Math.min(config.maxTtlMs, Math.max(config.ttlMs, WORKSPACE_TTL_MS))}ms`;
    for (let count = 0; ; count++) {
      const key = fingerprintOf({ workspace: [owner, narrowedToken, sessionId, count] });
      const earlier = await records.byKey(key);
      if (earlier && isOver(earlier)) continue;
      return this.#create(caller, { sessionId, provider, image, ttl }, { key, isWorkspace: true });
    }
  }

  async #create(caller: Caller, request: NewSandboxRequest, key: Key): Promise<SandboxRecord> {
    for (;;) {
      const rival = key.key && (await this.#context.records.byKey(key.key));
      const attempt = rival ? { rival } : await this.#place(caller, request, key);
      if ("error" in attempt) throw attempt.error;
      if ("record" in attempt) {
        const { record } = attempt;
        // A session that was archived meanwhile may have missed the record.
        if (await this.#ties.endIfArchived(record)) throw archived(record.sessionId);
        return record;
      }
      const record = await this.#repeat(caller, attempt.rival, key);
      if (record) return record;
    }
  }

  /** Undefined if its start fell through to another backend, which freed the key. */
  async #repeat(caller: Caller, { id, request }: SandboxRecord, key: Key) {
    if (request !== key.request) throw keyReused();
    const settle = () => this.#lifecycle.apply(id, caller, () => undefined);
    const record = await unlessNotFound(this.#context.gates.request(id, settle));
    if (!record || record.isHidden) return undefined;
    if (record.state === "failed") throw ended(record);
    return record;
  }

  async #place(caller: Caller, given: NewSandboxRequest, key: Key): Promise<Attempt> {
    const { runtimes } = this.#context;
    await this.#check(caller, given);
    const { holder, request } = await this.#withOrigin(caller, given);
    if (asksForRouting(request) || (request.provider === undefined && !runtimes.default))
      return this.#follow(caller, request, key, await this.#router.route(caller, request));
    const runtime = holder ?? (await runtimes.chooseFor(caller, request.provider));
    const draft = { ...(await this.#draft(caller, request, runtime)), ...key };
    return this.#attempt(caller, runtime, draft, request, {});
  }

  /**
   * Each attempt is a record of its own. The commit that fails one also frees its key, quota and
   * sealed variables, and leaves its removal to be retried, so a crash between two loses nothing.
   */
  async #follow(
    caller: Caller,
    request: NewSandboxRequest,
    key: Key,
    route: Route,
  ): Promise<Attempt> {
    const failed: NonNullable<SandboxRouting["failedAttempts"]> = [];
    for (const runtime of route.order) {
      const hasFallback = runtime !== route.order.at(-1);
      const timeoutMs = hasFallback ? this.#context.settingsOf(runtime).startTimeoutMs : undefined;
      const routing = {
        ...route.routing,
        ...(failed.length > 0 && { failedAttempts: [...failed] }),
      };
      const attempt = await this.#draft(caller, request, runtime).then(
        (draft): Attempt | Promise<Attempt> => {
          // What a backend can do may have changed since it was ranked.
          if (!draft.allowedHosts && route.confined.has(runtime))
            return { error: conflict("it no longer limits a sandbox's hosts"), blame: "backend" };
          const options = { timeoutMs, hasFallback, isHurried: true };
          const record = { ...draft, ...key, routing };
          return this.#attempt(caller, runtime, record, request, options);
        },
        (error): Attempt => ({ error: toGestaltError(error), blame: "backend" }),
      );
      if (!("error" in attempt) || attempt.blame === "request" || route.order.length === 1)
        return attempt;
      const error = cutText(attempt.error.message, MAX_CAUSE_BYTES);
      failed.push({ provider: runtime.name, error });
    }
    const causes = failed.map(({ provider, error }) => `"${provider}": ${error}`).join("; ");
    throw new GestaltError("unavailable", `no runtime could start the sandbox: ${causes}`);
  }

  #attempt(
    caller: Caller,
    runtime: Runtime,
    draft: SandboxRecord,
    request: NewSandboxRequest,
    options: StartOptions,
  ): Promise<Attempt> {
    return this.#context.gates.change(draft.id, async () => {
      const added = await this.#add(caller, draft, request);
      if (added.id !== draft.id) return { rival: added };
      return this.#starts.start(caller, runtime, added, options);
    });
  }

  /** What is wrong with a request wherever it would go. */
  async #check(caller: Caller, request: NewSandboxRequest): Promise<void> {
    const { config } = this.#context;
    const { sessionId, metadata, env } = request;
    lifeOf(request, config);
    durationOf("idleTimeout", request.idleTimeout, config.maxTtlMs);
    checkVariables(env);
    checkSize("metadata", JSON.stringify(metadata ?? {}), MAX_METADATA_BYTES);
    if (sessionId !== undefined && (await this.#ties.stateOf(caller, sessionId)) === "archived")
      throw archived(sessionId);
  }

  async #draft(
    caller: Caller,
    request: NewSandboxRequest,
    runtime: Runtime,
  ): Promise<SandboxRecord> {
    const { config } = this.#context;
    const { image, template, snapshot, sessionId, cleanup, metadata, env = {} } = request;
    const idleMs = durationOf("idleTimeout", request.idleTimeout, config.maxTtlMs);
    await runtime.admit?.(caller);
    const can = await runtime.capabilities();
    if (can.unavailable) throw runtime.unavailable(can);
    const refusal = `is not taken by runtime "${runtime.name}"`;
    if (image !== undefined && !can.images) throw invalid("image", refusal);
    if (template !== undefined && !can.templates) throw invalid("template", refusal);
    if (idleMs !== undefined && !can.suspend)
      throw invalid("idleTimeout", `${refusal}, which cannot suspend`);
    const allowedHosts = allowedHostsOf(runtime, can.hostnameEgress, request.egress);
    return {
      ...(await blankRecord(this.#context, caller, runtime, lifeOf(request, config).ttlMs)),
      ...{ image, template, snapshot, metadata },
      hasEnv: Object.keys(env).length > 0,
      allowedHosts,
      isEgressTrusted: await isTrusted(this.#access, caller, allowedHosts),
      sessionId,
      cleanup: cleanup ?? (sessionId === undefined ? undefined : "enabled"),
      idleTimeoutMs: can.suspend ? (idleMs ?? config.idleTimeoutMs) : undefined,
    };
  }

  /** A fork takes its runtime, image and template from its snapshot, and nothing else but files. */
  async #withOrigin(caller: Caller, request: NewSandboxRequest) {
    const { runtimes, homes } = this.#context;
    if (request.snapshot === undefined) return { request };
    const snapshot = await openSnapshot(this.#context, caller, request.snapshot);
    for (const field of ["provider", "image", "template"] as const) {
      if (request[field] !== undefined && request[field] !== snapshot[field])
        throw invalid(field, "differs from the snapshot's; leave it out");
    }
    const holder = runtimes.holding(snapshot);
    await homes.require(snapshot);
    const { provider, image, template } = snapshot;
    return { holder, request: { ...request, provider, image, template } };
  }

  /** Gives the record that has its idempotency key, which may be another's. */
  async #add(caller: Caller, draft: SandboxRecord, { env = {} }: NewSandboxRequest) {
    const { records, ledger, config } = this.#context;
    const { id, owner, key, snapshot } = draft;
    const secret = draft.hasEnv ? await this.#context.env.seal(id, env) : undefined;
    const sealed = secret ? [{ store: records.env.name, put: { id, secret } }] : [];
    const forked = snapshot
      ? [{ store: records.snapshots.name, id: snapshot, fields: { state: "ready" } }]
      : [];
    return ledger.untilWritten(`owner ${owner}`, async () => {
      if (this.#context.stopping.aborted) throw stopping();
      const [held] = await Promise.all([records.holdings(owner, "sandboxes"), ledger.renew()]);
      const rival = key && (await records.byKey(key));
      if (rival) return rival;
      if (held.count >= config.maxPerSubject) {
        // A rival that was counted may have failed since, and freed the key with its place.
        const { count, precondition } = await records.holdings(owner, "sandboxes");
        if (count < held.count || !isDeepStrictEqual(precondition, held.precondition))
          return undefined;
        throw new GestaltError(
          "resource_exhausted",
          `you have ${held.count} sandboxes, and the quota (server.sandboxes.maxPerSubject) is ${config.maxPerSubject}; delete one first`,
        );
      }
      const added = await ledger.commit(undefined, draft, {
        preconditions: [held.precondition, ...forked],
        writes: [held.write, ...sealed],
      });
      if (!added && snapshot) await openSnapshot(this.#context, caller, snapshot);
      return added;
    });
  }
}

/** The request may hold secrets, so its digest is salted with the key, which is not stored. */
function keyOf(caller: Caller, request: NewSandboxRequest): Key {
  const { idempotencyKey } = request;
  if (idempotencyKey === undefined) return {};
  const key = fingerprintOf([...keyScopeOf(caller), idempotencyKey]);
  return { key, request: fingerprintOf(request) };
}

const archived = (sessionId: string | undefined) =>
  conflict(`session ${JSON.stringify(sessionId)} is archived, so no sandbox can be tied to it`);

const unconfined = (runtime: string) =>
  conflict(`runtime "${runtime}" cannot limit a sandbox's hosts, so an agent may not run in it`);
