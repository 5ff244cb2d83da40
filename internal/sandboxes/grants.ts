import { randomBytes } from "node:crypto";
import type { Duplex } from "node:stream";
import type { SandboxRef } from "../../sdk/client/schemas/sandboxes.js";
import { GestaltError } from "../../sdk/errors.js";
import { openTunnel } from "../../sdk/rpc/tunnel.js";
import type { Caller } from "../identity/caller.js";
import { newSecret } from "../identity/secret.js";
import type { SandboxGrantRecord } from "../store/index.js";
import { type Opened, open, openOwned } from "./admission.js";
import { bySystem, type SandboxContext } from "./context.js";
import { absent, conflict, ended, invalid } from "./errors.js";
import { grantIdOf, REF_PREFIX } from "./ids.js";
import { isOver } from "./lifecycle.js";
import { MAX_PORT_TOKENS, MAX_REFS, PORT_TOKEN_MS } from "./limits.js";
import type { Use, Uses } from "./uses.js";
import { timeOf } from "./views.js";

const CONNECT_TIMEOUT_MS = 30_000;

/** Refs and the tokens of ports: secrets whose holder may use a sandbox. Only digests are stored. */
export class Grants {
  readonly #context: SandboxContext;
  readonly #uses: Uses;

  constructor(context: SandboxContext, uses: Uses) {
    this.#context = context;
    this.#uses = uses;
  }

  async createRef(caller: Caller, id: string): Promise<SandboxRef> {
    const { id: sandboxId } = await openOwned(this.#context, caller, id);
    const ref = REF_PREFIX + newSecret();
    const refId = grantIdOf("ref", ref);
    await this.#add({ id: refId, sandboxId, kind: "ref", createdAt: Date.now() });
    this.#context.audit(caller, "ref.create", sandboxId, { name: refId });
    return { id: refId, ref };
  }

  async revokeRef(caller: Caller, id: string, refId: string): Promise<void> {
    const { records, audit } = this.#context;
    const { id: sandboxId } = await openOwned(this.#context, caller, id);
    const ref = /^ref_[\da-f]{32}$/.test(refId) ? await records.grants.get(refId) : undefined;
    if (ref?.sandboxId !== sandboxId) throw absent("ref", refId);
    await records.grants.delete(refId);
    this.#interrupt(sandboxId, refId);
    audit(caller, "ref.revoke", sandboxId, { name: refId });
  }

  /** Ends what goes on here through a ref that another daemon has revoked. */
  async enforceRevocations(): Promise<void> {
    const { records, gates } = this.#context;
    const checks = gates.ids.flatMap((id) =>
      [...new Set(gates.passes(id).flatMap(({ refId }) => refId ?? []))].map(async (refId) => {
        if (!(await records.grants.get(refId))) this.#interrupt(id, refId);
      }),
    );
    await Promise.all(checks);
  }

  #interrupt(sandboxId: string, refId: string): void {
    const revoked = new GestaltError("permission_denied", "the ref was revoked");
    for (const pass of this.#context.gates.passes(sandboxId))
      if (pass.refId === refId) pass.interrupt(revoked);
  }

  async exposePort(caller: Caller, id: string, port: number) {
    if (!Number.isInteger(port) || port < 1 || port > 65_535)
      throw invalid("port", "must be between 1 and 65535");
    const { record, refId } = await open(this.#context, caller, id);
    await this.#context.runtimes.holding(record).require("ports");
    const token = randomBytes(20).toString("hex");
    const createdAt = Date.now();
    const expiresAt = Math.min(createdAt + PORT_TOKEN_MS, record.expiresAt);
    const grant = { id: grantIdOf("port", token), sandboxId: record.id, port, refId };
    await this.#add({ ...grant, kind: "port", createdAt, expiresAt });
    this.#context.audit(caller, "port.expose", record.id, { name: String(port) });
    return { token, expiresAt: timeOf(expiresAt) };
  }

  /** It resumes nothing: suspending ended whatever listened. */
  async connect(token: string): Promise<Duplex> {
    const { records } = this.#context;
    const gone = () => new GestaltError("not_found", "this port URL has expired, or never was one");
    const grant = await records.grants.get(grantIdOf("port", token));
    const { sandboxId = "", port = 0, refId, expiresAt = 0 } = grant ?? {};
    if (expiresAt <= Date.now()) throw gone();
    const opened = async (): Promise<Opened> => {
      const record = await records.get(sandboxId);
      const isRevoked = refId !== undefined && !(await records.grants.get(refId));
      if (!record || isOver(record) || isRevoked) throw gone();
      return { record, refId };
    };
    const request = { kind: "connection", from: bySystem(), autoResume: false } as const;
    return tunnelTo(await this.#uses.begin(opened, request), port);
  }

  /** It is committed with the sandbox's record, so that the count holds and no grant outlives that. */
  async #add(grant: SandboxGrantRecord): Promise<void> {
    const { records, ledger } = this.#context;
    const store = records.grants.name;
    await ledger.update(grant.sandboxId, async (record) => {
      if (isOver(record)) throw ended(record);
      const ids = await records.grantIdsOf(record.id, grant.kind);
      if (grant.kind === "ref" && ids.length >= MAX_REFS)
        throw conflict(`a sandbox has at most ${MAX_REFS} refs; revoke one first`);
      const oldest = grant.kind === "port" ? ids.slice(0, 1 - MAX_PORT_TOKENS) : [];
      return { writes: [{ store, put: grant }, ...oldest.map((id) => ({ store, delete: id }))] };
    });
  }
}

/** Resolves once the port has accepted. The use lasts as long as the socket. */
function tunnelTo(use: Use, port: number): Promise<Duplex> {
  return new Promise((resolve, reject) => {
    const { signal: interrupted, traceparent } = use.options;
    const socket = openTunnel((written, signal) => {
      async function* requests() {
        yield { sandboxId: use.record.id, port };
        yield* written;
      }
      return (async function* () {
        for await (const reply of use.runtime.client.connect(requests(), { signal, traceparent })) {
          clearTimeout(timer);
          resolve(socket);
          yield reply;
        }
        reject(new GestaltError("unavailable", `port ${port} closed the connection`));
      })();
    });
    const late = new GestaltError("deadline_exceeded", `port ${port} did not accept in time`);
    const timer = setTimeout(() => socket.destroy(late), CONNECT_TIMEOUT_MS);
    const cutOff = () => socket.destroy(interrupted.reason);
    interrupted.addEventListener("abort", cutOff);
    socket.on("error", reject).once("close", () => {
      clearTimeout(timer);
      void use.end();
    });
    if (interrupted.aborted) cutOff();
  });
}
