import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type {
  CandidateChoice,
  Disconnection,
  NewManualConnection,
} from "../../sdk/client/schemas/connections.js";
import { GestaltError } from "../../sdk/errors.js";
import type { PluginSpec } from "../artifacts/index.js";
import { createMask } from "../config/redact.js";
import type { Upstream } from "../host/index.js";
import type { Activity, Note } from "../identity/activity.js";
import type { Caller } from "../identity/caller.js";
import { newSecret } from "../identity/secret.js";
import type { PluginRegistry } from "../plugins/index.js";
import type { ConnectionAddress } from "../store/index.js";
import type { Attempt, Attempts, Step } from "./attempts.js";
import { discoverCandidates } from "./discovery.js";
import type { Candidate, Grant, Values } from "./grant.js";
import { paramsOf } from "./params.js";
import { fieldsOf, presentationOf } from "./presentation.js";
import { type Target, type TargetRequest, targetOf } from "./targets.js";
import { checkSize, idOf, type Vault } from "./vault.js";

/** The longest name that a caller's typo can put in an audit record. */
const MAX_NAME = 256;

export interface ConnectorParts {
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly plugins: PluginRegistry;
  readonly vault: Vault;
  readonly attempts: Attempts;
  readonly activity: Activity;
}

/** How far a connection has come. */
export type Progress = Pick<Attempt, "token" | "address" | "step">;

/** Throws unless the caller may use the plugin. Who may is decided a layer above. */
export type Admit = (plugin: string) => Promise<void>;

export const auditTarget = ({ plugin, connection, instance }: ConnectionAddress) => ({
  kind: "connection",
  id: `${plugin}/${connection}/${instance}`,
});

/** Takes a grant, however it was come by, to a stored credential; and removes one. */
export class Connector {
  readonly #parts: ConnectorParts;

  constructor(parts: ConnectorParts) {
    this.#parts = parts;
  }

  connectManual(caller: Caller, request: NewManualConnection, admit: Admit): Promise<Progress> {
    const { specs, attempts } = this.#parts;
    const { integration: plugin } = request;
    return this.#audited(caller, plugin, "connection.manual.connect", async (note) => {
      await admit(plugin);
      const target = targetOf(specs.get(plugin), caller.subject.id, request, "manual");
      const { address, spec } = target;
      note.target = auditTarget(address);
      const fields = "fields" in spec.auth ? fieldsOf(spec.auth, request) : undefined;
      const params = paramsOf(target, request.connectionParams);
      const step = await this.settle(caller, target, { fields, params });
      if (step.stage === "connected") return { token: "", address, step };
      return attempts.begin(newSecret(), address, step);
    });
  }

  /** Someone else's is not found. */
  async pending(caller: Caller, token: string): Promise<Attempt> {
    const attempt = await this.#parts.attempts.find(token);
    if (attempt?.address.subjectId === caller.subject.id) return attempt;
    throw new GestaltError(
      "not_found",
      "you have no such pending connection, or it has expired; connect again",
    );
  }

  async select(caller: Caller, { pendingToken, candidateId }: CandidateChoice): Promise<Progress> {
    const { attempts, activity } = this.#parts;
    const operation = "connection.pending.select";
    const attempt = await this.pending(caller, pendingToken).catch((error) => {
      if (error instanceof GestaltError)
        activity.refused(caller, "gestaltd", operation, error.code);
      throw error;
    });
    const { address, step } = attempt;
    return this.#audited(caller, address.plugin, operation, async (note) => {
      note.target = auditTarget(address);
      const over = new GestaltError("failed_precondition", "this connection awaits no choice");
      if (step.stage !== "selecting") throw over;
      const candidate = step.candidates.find(({ id }) => id === candidateId);
      if (!candidate)
        throw new GestaltError("invalid_argument", 'field "candidateId" is no candidate\'s');
      const target = this.targetAt(address);
      const working = await attempts.advance(attempt, { stage: "working" });
      if (!working) throw over;
      try {
        await this.#finish(caller, target, step.grant, candidate);
      } catch (error) {
        // The grant is still good, so the choice can be made again.
        await attempts.advance(working, step);
        throw error;
      }
      await attempts.advance(working, { stage: "connected" });
      return { ...attempt, step: { stage: "connected" } };
    });
  }

  /** It asks no policy and no spec, so that a credential can always be taken back. */
  disconnect(caller: Caller, request: TargetRequest): Promise<Disconnection> {
    const { vault } = this.#parts;
    const plugin = request.integration.slice(0, MAX_NAME);
    return this.#audited(caller, plugin, "connection.disconnect", async (note) => {
      const stored = await vault.of(caller.subject.id, plugin);
      const matches = stored.filter(
        ({ connection, instance }) =>
          (request.connection || connection) === connection &&
          (request.instance || instance) === instance,
      );
      const [record] = matches;
      const list = (records: typeof stored) =>
        records
          .map((one) => `${one.connection}/${one.instance}`)
          .sort()
          .join(", ");
      if (!record) {
        const others = stored.length > 0 ? ` like that, only ${list(stored)}` : "";
        const name = JSON.stringify(plugin);
        throw new GestaltError("not_found", `you have no credential for plugin ${name}${others}`);
      }
      if (matches.length > 1) {
        throw new GestaltError(
          "failed_precondition",
          `you have several credentials for plugin "${plugin}": ${list(matches)}; choose with _connection and _instance (--connection, --instance)`,
        );
      }
      note.target = auditTarget(record);
      await vault.delete(record.id);
      const { connection, instance } = record;
      return { status: "disconnected", integration: plugin, connection, instance };
    });
  }

  /** Stores a new grant, unless it reaches several accounts and its owner has to choose. */
  async settle(from: Caller, target: Target, grant: Grant): Promise<Step> {
    const { plugin, spec, address } = target;
    checkSize(grant);
    const candidates = spec.discovery
      ? await discoverCandidates(spec, spec.discovery, grant, {
          upstream: this.#parts.upstreamOf(address.plugin),
          headers: plugin.headers,
          from,
        })
      : [];
    if (candidates.length > 1) return { stage: "selecting", grant, candidates };
    await this.#finish(from, target, grant, candidates[0]);
    return { stage: "connected" };
  }

  /** The config may have changed since an attempt began. */
  targetAt(address: ConnectionAddress): Target {
    const plugin = this.#parts.specs.get(address.plugin);
    const spec = plugin?.connections.get(address.connection);
    if (plugin && spec?.mode === "user") return { address, plugin, spec };
    throw new GestaltError(
      "failed_precondition",
      `plugin "${address.plugin}" no longer has the connection "${address.connection}"`,
    );
  }

  async #finish(caller: Caller, target: Target, given: Grant, candidate: Candidate | undefined) {
    const found = { ...given, params: { ...given.params, ...candidate?.params } };
    const params = { ...found.params, ...(await this.#postConnect(target, found)) };
    for (const [name, { required }] of Object.entries(target.spec.params)) {
      if (!required || params[name]) continue;
      throw new GestaltError("provider_failed", `the upstream gave no value for param "${name}"`);
    }
    await this.#parts.vault.save(caller, target, { ...found, params });
  }

  async #postConnect({ address, spec }: Target, grant: Grant): Promise<Values | undefined> {
    const { plugin: integration, ...rest } = address;
    const { token: accessToken, secrets } = presentationOf(spec, grant);
    const { refreshToken, scopes, expiresAt } = grant.tokens ?? {};
    const now = timestampFromMs(Date.now());
    try {
      return await this.#parts.plugins.get(integration).hooks?.postConnect({
        ...{ id: idOf(address), integration, ...rest, accessToken, refreshToken, scopes },
        expiresAt: expiresAt === undefined ? undefined : timestampFromMs(expiresAt),
        metadataJson: JSON.stringify(grant.params),
        createdAt: now,
        updatedAt: now,
      });
    } catch (error) {
      if (!(error instanceof GestaltError)) throw error;
      // A 401 would tell the caller that their credential for the daemon is bad.
      const code = error.code === "unauthenticated" ? "invalid_argument" : error.code;
      throw new GestaltError(code, createMask(secrets)(error.message));
    }
  }

  #audited<T>(caller: Caller, plugin: string, operation: string, work: (note: Note) => Promise<T>) {
    return this.#parts.activity.audited(caller, plugin, operation, work);
  }
}
