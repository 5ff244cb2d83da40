import type { NewSandboxRequest } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError } from "../../sdk/errors.js";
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
import { checkSize, checkVariables, durationOf } from "./requests.js";
import type { WorkspaceRequest } from "./service.js";
import type { SessionTies } from "./session-ties.js";

type Key = Pick<SandboxRecord, "key" | "request" | "isWorkspace">;

/** Makes a sandbox, once for each idempotency key, and within its owner's quota. */
export class Creator {
  readonly #context: SandboxContext;
  readonly #lifecycle: Lifecycle;
  readonly #ties: SessionTies;
  readonly #access: Access;

  constructor(context: SandboxContext, lifecycle: Lifecycle, ties: SessionTies, access: Access) {
    this.#context = context;
    this.#lifecycle = lifecycle;
    this.#ties = ties;
    this.#access = access;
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
      return record.state === "provisioning" ? this.#repeat(caller, record, record) : record;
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
    const { records, gates } = this.#context;
    const earlier = key.key && (await records.byKey(key.key));
    if (earlier) return this.#repeat(caller, earlier, key);
    const draft = { ...(await this.#draft(caller, request)), ...key };
    const record = await gates.change(draft.id, async () => {
      const added = await this.#add(caller, draft, request);
      return added.id === draft.id ? this.#lifecycle.provision(added, caller) : added;
    });
    if (record.id !== draft.id) return this.#repeat(caller, record, key);
    // A session that was archived meanwhile may have missed the record.
    if (await this.#ties.endIfArchived(record)) throw archived(record.sessionId);
    return record;
  }

  async #repeat(caller: Caller, { id, request }: SandboxRecord, key: Key) {
    if (request !== key.request) throw keyReused();
    const settle = () => this.#lifecycle.apply(id, caller, () => undefined);
    const record = await this.#context.gates.request(id, settle);
    if (record.state === "failed") throw ended(record);
    return record;
  }

  async #draft(caller: Caller, request: NewSandboxRequest): Promise<SandboxRecord> {
    const { config, ledger, homes, newId } = this.#context;
    const { sessionId, cleanup, metadata, env = {} } = request;
    const createdAt = Date.now();
    const ttlMs = durationOf("ttl", request.ttl, config.maxTtlMs) ?? config.ttlMs;
    const idleMs = durationOf("idleTimeout", request.idleTimeout, config.maxTtlMs);
    checkVariables(env);
    checkSize("metadata", JSON.stringify(metadata ?? {}), MAX_METADATA_BYTES);
    if (sessionId !== undefined && (await this.#ties.stateOf(caller, sessionId)) === "archived")
      throw archived(sessionId);

    const { runtime, image, template } = await this.#originOf(caller, request);
    const can = await runtime.capabilities();
    if (can.unavailable) throw runtime.unavailable(can);
    const refusal = `is not taken by runtime "${runtime.name}"`;
    if (image !== undefined && !can.images) throw invalid("image", refusal);
    if (template !== undefined && !can.templates) throw invalid("template", refusal);
    if (idleMs !== undefined && !can.suspend)
      throw invalid("idleTimeout", `${refusal}, which cannot suspend`);
    const allowedHosts = allowedHostsOf(runtime, can.hostnameEgress, request.egress);
    return {
      ...{ id: await newId("sandbox"), version: "", ...ownershipOf(caller) },
      ...{ provider: runtime.name, image, template, snapshot: request.snapshot, metadata },
      home: homes.own,
      hasEnv: Object.keys(env).length > 0,
      allowedHosts,
      isEgressTrusted: await isTrusted(this.#access, caller, allowedHosts),
      sessionId,
      cleanup: cleanup ?? (sessionId === undefined ? undefined : "enabled"),
      state: "provisioning",
      step: "create",
      worker: ledger.me,
      users: [],
      idleTimeoutMs: can.suspend ? (idleMs ?? config.idleTimeoutMs) : undefined,
      ...{ createdAt, lastUsedAt: createdAt, expiresAt: createdAt + ttlMs },
      entries: 0,
      usage: { execs: 0, execMs: 0, streams: 0, streamOpenMs: 0, messages: 0 },
    };
  }

  /** A fork takes its runtime, image and template from its snapshot, and nothing else but files. */
  async #originOf(caller: Caller, request: NewSandboxRequest) {
    const { runtimes, homes } = this.#context;
    const { provider, image, template } = request;
    if (request.snapshot === undefined)
      return { runtime: await runtimes.chooseFor(caller, provider), image, template };
    const snapshot = await openSnapshot(this.#context, caller, request.snapshot);
    for (const field of ["provider", "image", "template"] as const) {
      if (request[field] !== undefined && request[field] !== snapshot[field])
        throw invalid(field, "differs from the snapshot's; leave it out");
    }
    const runtime = runtimes.holding(snapshot);
    await homes.require(snapshot);
    return { runtime, image: snapshot.image, template: snapshot.template };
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
