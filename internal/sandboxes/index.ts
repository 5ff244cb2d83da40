import { setMaxListeners } from "node:events";
import { KeyedQueue } from "../../sdk/async/keyed-queue.js";
import { within } from "../../sdk/async/within.js";
import { unlessNotFound } from "../../sdk/errors.js";
import type { Access } from "../access/index.js";
import { DEFAULT_ROUTING } from "../config/runtime.js";
import type { ServerConfig } from "../config/types.js";
import { SealedJson } from "../connections/sealed-json.js";
import type { Caller } from "../identity/caller.js";
import type { Keys } from "../identity/keys.js";
import { type SandboxRecord, SEALED, type Store } from "../store/index.js";
import { hasEnded } from "../store/sandbox-records.js";
import type { Telemetry } from "../telemetry/index.js";
import { admit, isAdmitted, type Operation, open, openOwned, openSnapshot } from "./admission.js";
import { lineOfCommand, lineOfResident, lineOfRun } from "./command-lines.js";
import { Commands } from "./commands.js";
import { bySystem, type SandboxContext } from "./context.js";
import { Creator } from "./creation.js";
import { egressRuleOf } from "./egress.js";
import { stopping } from "./errors.js";
import { Files } from "./files.js";
import { Gates } from "./gates.js";
import { Grants } from "./grants.js";
import { Homes } from "./homes.js";
import { markOf, newId } from "./ids.js";
import { Keeper } from "./keeper.js";
import { Ledger } from "./ledger.js";
import { isOver, Lifecycle } from "./lifecycle.js";
import { listSandboxes, listSnapshots } from "./listing.js";
import { findPrograms } from "./lookup.js";
import { Canaries } from "./routing/canaries.js";
import { Measurements } from "./routing/measurements.js";
import { Router } from "./routing/router.js";
import { Starts } from "./routing/starts.js";
import { entryOf, type Fleet, type RuntimeProvider, Runtimes } from "./runtimes.js";
import type { Sandboxes } from "./service.js";
import { SessionTies } from "./session-ties.js";
import { Snapshots } from "./snapshots.js";
import { Strays } from "./strays.js";
import { StressTests } from "./stress/index.js";
import { appendMessage, readTranscript } from "./transcripts.js";
import { BEAT_MS, Uses } from "./uses.js";
import { metricsOf, sandboxView, snapshotView } from "./views.js";

export { sandboxPlugin } from "./plugin/index.js";
export { type Fleet, Runtime } from "./runtimes.js";
export type * from "./service.js";

const REVOCATION_POLL_MS = 500;
const SAVE_MS = 2000;
const SWEEP_MS = 60_000;
const STRAY_SWEEP_MS = 600_000;
const STOP_PATIENCE_MS = 2000;

export interface SandboxesDependencies {
  readonly config: ServerConfig;
  readonly hosted: readonly RuntimeProvider[];
  readonly fleets?: readonly Fleet[] | undefined;
  readonly stateFolder: string;
  readonly access: Access;
  readonly store: Store;
  readonly keys: Keys;
  readonly telemetry: Telemetry;
  /** The state of an agent session. It fails with `not_found` unless the caller may use it. */
  sessionState(caller: Caller, sessionId: string): Promise<string>;
}

export function createSandboxes(dependencies: SandboxesDependencies): Sandboxes {
  const { access, store, telemetry, sessionState } = dependencies;
  const stop = new AbortController();
  // Each runtime adds a chore that sleeps on it.
  setMaxListeners(0, stop.signal);
  const context = contextOf(dependencies, stop.signal);
  const { runtimes, records, gates, ledger, measurements } = context;
  const lifecycle = new Lifecycle(context);
  const ties = new SessionTies(context, lifecycle, store.sessions, sessionState);
  const starts = new Starts(context, lifecycle);
  const router = new Router(context, new Canaries(context, lifecycle, starts));
  const creator = new Creator(context, { lifecycle, ties, access, starts, router });
  const snapshots = new Snapshots(context, lifecycle);
  const uses = new Uses(context, lifecycle);
  const commands = new Commands(context, uses);
  const files = new Files(context, uses);
  const grants = new Grants(context, uses);
  const keeper = new Keeper(context, lifecycle);
  const calls = telemetry.metrics.family({
    name: "gestaltd.sandbox.operation",
    description: "Calls to the sandbox service",
    attributes: ["gestalt.sandbox.operation"],
  });
  const stress = new StressTests(context, (...args) =>
    admit(access.catalogs, telemetry.audit, ...args),
  );
  const lookups = new KeyedQueue();
  let upkeep: Promise<void> | undefined;

  /** Makes a method that is admitted and measured as that operation. */
  const as =
    <Args extends unknown[], Result>(
      operation: Operation,
      work: (caller: Caller, ...args: Args) => Promise<Result>,
    ) =>
    (caller: Caller, ...args: Args) =>
      calls.measure([operation], async () => {
        runtimes.checkConfigured();
        await admit(access.catalogs, telemetry.audit, caller, operation);
        return work(caller, ...args);
      });
  const view = (record: SandboxRecord) => sandboxView(record, gates);
  const recordOf = async (caller: Caller, id: string) => (await open(context, caller, id)).record;
  const change = (action: "suspend" | "resume") =>
    as(action, async (caller, given: string) => {
      const { id } = await recordOf(caller, given);
      return view(await gates.request(id, () => lifecycle[action](id, caller)));
    });

  const service: Sandboxes = {
    async runtimes(caller) {
      if (!caller) return Promise.all(runtimes.all.map((runtime) => runtime.describe()));
      const candidates = await runtimes.candidates(caller);
      return Promise.all(candidates.map((runtime) => router.describe(caller, runtime)));
    },
    create: as("create", async (caller, request) => view(await creator.create(caller, request))),
    recommend: as("recommend", async (caller, request) => {
      const mayStart = await isAdmitted(access.catalogs, caller, "create");
      return (await router.route(caller, request, mayStart)).recommendation;
    }),
    workspace: as("create", async (caller, request) =>
      view(await creator.workspace(caller, request)),
    ),
    async findPrograms({ provider, image }, names) {
      const runtime = runtimes.choose(provider);
      return lookups.run(`${runtime.name} ${image}`, () =>
        findPrograms(runtime, image, names, stop.signal),
      );
    },
    list: as("list", (caller, query) => listSandboxes(context, caller, query)),
    get: as("get", async (caller, id) => view(await recordOf(caller, id))),
    delete: as("delete", async (caller, given) => {
      const { id } = await openOwned(context, caller, given);
      return view(await gates.request(id, () => lifecycle.terminate(id, caller, "it was deleted")));
    }),
    suspend: change("suspend"),
    resume: change("resume"),

    exec: as("exec", (caller, id, request, signal) =>
      commands.exec(caller, id, lineOfCommand(request), signal),
    ),
    run: as("run", (caller, id, request, signal) =>
      commands.exec(caller, id, lineOfRun(request), signal),
    ),
    stream: as("exec", (caller, id, request, options) =>
      commands.stream(caller, id, lineOfCommand(request), options),
    ),
    reside: as("exec", (caller, id, request, options) =>
      commands.stream(caller, id, lineOfResident(request), options),
    ),
    async confirmStream(caller, id) {
      await admit(access.catalogs, telemetry.audit, caller, "exec");
      await open(context, caller, id);
    },

    readFile: as("read_file", (...args) => files.read(...args)),
    writeFile: as("write_file", (...args) => files.write(...args)),
    removeFile: as("delete_file", (...args) => files.change("removeFile", ...args)),
    makeDirectory: as("make_directory", (...args) => files.change("makeDirectory", ...args)),
    listDirectory: as("list_files", (...args) => files.list(...args)),

    snapshot: as("snapshot", async (caller, id) => snapshotView(await snapshots.take(caller, id))),
    listSnapshots: as("list_snapshots", (caller, page) => listSnapshots(context, caller, page)),
    deleteSnapshot: as("delete_snapshot", async (caller, id) =>
      snapshots.delete(caller, await openSnapshot(context, caller, id)),
    ),
    createRef: as("create_ref", (...args) => grants.createRef(...args)),
    revokeRef: as("revoke_ref", (...args) => grants.revokeRef(...args)),
    exposePort: as("port_url", (...args) => grants.exposePort(...args)),
    connect: (token) => calls.measure(["connect"], () => grants.connect(token)),

    stressTest: as("create", (...args) => stress.start(service, ...args)),

    metrics: as("get", async (caller, id) => metricsOf(await recordOf(caller, id))),
    transcript: as("transcript", (...args) => readTranscript(context, ...args)),
    append: as("append_message", (...args) => appendMessage(context, ...args)),

    async egressRule(name, id, moreHosts = []) {
      const record = markOf("sandbox", id) ? await records.get(id) : undefined;
      const runtime = runtimes.find(name, record?.owner);
      const isHeld = runtime && record?.provider === name && !isOver(record);
      return isHeld ? egressRuleOf(record, runtime, moreHosts) : undefined;
    },
    async isElsewhere(id) {
      const record = await records.get(id);
      return record !== undefined && !isOver(record) && !(await context.homes.reaches(record));
    },
    endWithSession: (sessionId) => ties.endWith(sessionId),
    async forget(subjectId) {
      const from = bySystem();
      for await (const record of records.ownedBy(subjectId)) {
        if (!hasEnded(record)) await lifecycle.end(record.id, from, "its owner was deleted");
        await unlessNotFound(ledger.update(record.id, () => ({ set: { keepUntil: 1 } })));
        await lifecycle.tend(record.id).catch(() => {});
      }
      for await (const one of records.snapshotsOf(subjectId)) await snapshots.delete(from, one);
      await records.forgetHoldings(subjectId);
      await measurements.forget(subjectId);
    },
    start() {
      if (runtimes.entries.length === 0 || stop.signal.aborted) return;
      const strays = runtimes.all.map((runtime) => new Strays(context, runtime));
      upkeep = keeper.run([
        { everyMs: BEAT_MS, run: () => uses.beat() },
        { everyMs: REVOCATION_POLL_MS, run: () => grants.enforceRevocations() },
        { everyMs: SWEEP_MS, run: () => ties.sweep() },
        { everyMs: SWEEP_MS, run: () => snapshots.sweep() },
        { everyMs: SAVE_MS, run: () => measurements.save() },
        { everyMs: STRAY_SWEEP_MS, run: () => measurements.prune() },
        { everyMs: SWEEP_MS, run: () => sweepFleets(context) },
        ...strays.map((one) => ({ everyMs: STRAY_SWEEP_MS, run: () => one.sweep() })),
      ]);
    },
    async stop() {
      stop.abort();
      for (const id of gates.ids) gates.interrupt(id, stopping());
      const closed = Promise.resolve(upkeep).then(() => ledger.close());
      await within(STOP_PATIENCE_MS, Promise.allSettled([closed, measurements.save()]));
    },
  };
  return service;
}

/** A member that cannot be swept now is swept the next time. */
async function sweepFleets(context: SandboxContext): Promise<void> {
  const members = context.runtimes.fleets.flatMap((fleet) => fleet.connected?.() ?? []);
  const sweeps = members.map((member) => new Strays(context, member).sweep());
  await within(SWEEP_MS, Promise.allSettled(sweeps));
}

function contextOf(
  { config, hosted, fleets, stateFolder, store, keys, telemetry }: SandboxesDependencies,
  signal: AbortSignal,
): SandboxContext {
  const records = store.sandboxes;
  const runtimes = new Runtimes(hosted, fleets);
  let mark: string | undefined;
  return {
    config: config.sandboxes,
    runtimes,
    measurements: new Measurements(records),
    homes: new Homes(runtimes, stateFolder),
    records,
    ledger: new Ledger(records),
    gates: new Gates(),
    env: new SealedJson(keys, SEALED.sandboxEnv),
    log: telemetry.log,
    stopping: signal,
    settingsOf: ({ name }) => config.runtime.routing.get(entryOf(name)) ?? DEFAULT_ROUTING,
    async newId(kind) {
      mark ??= await records.ensureMark();
      return newId(kind, mark);
    },
    audit: (from, action, id, { name, error } = {}) =>
      telemetry.audit(from, {
        provider: "gestaltd",
        operation: `sandbox.${action}`,
        allowed: error !== "permission_denied",
        target: { kind: "sandbox", id, name },
        error,
      }),
  };
}
