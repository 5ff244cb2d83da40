import { within } from "../../sdk/async/within.js";
import { GestaltError, hasCode } from "../../sdk/errors.js";
import type { ConnectionSpec, PluginSpec } from "../artifacts/index.js";
import type { ConnectionAddress, ConnectionRecord } from "../store/index.js";
import {
  type Choice,
  type CredentialSource,
  NO_CREDENTIAL,
  type UpstreamCredential,
} from "./credential.js";
import { defaultParams } from "./params.js";
import { presentationOf } from "./presentation.js";
import { LEASE_MS, type Refresher } from "./refresher.js";
import { connectCommand, connectionNamed, DEFAULT_INSTANCE, notConfigured } from "./targets.js";
import { idOf, isSpent, type Vault } from "./vault.js";

/** How long a call whose token still works waits for the next one. */
const AHEAD_PATIENCE_MS = 2000;
/** Enough to take over from a daemon that died in a refresh. */
const PATIENCE_MS = LEASE_MS + 5000;

type From = Parameters<CredentialSource["resolve"]>[0];

/** One call's need of a stored credential. */
interface Need {
  readonly from: From;
  readonly plugin: PluginSpec;
  readonly spec: ConnectionSpec;
}

/** Finds the credential of each call. */
export class Resolver implements CredentialSource {
  readonly #specs: ReadonlyMap<string, PluginSpec>;
  readonly #vault: Vault;
  readonly #refresher: Refresher;
  /** Those that are the same for every caller. */
  readonly #fixed = new Map<ConnectionSpec, UpstreamCredential>();

  constructor(specs: ReadonlyMap<string, PluginSpec>, vault: Vault, refresher: Refresher) {
    this.#specs = specs;
    this.#vault = vault;
    this.#refresher = refresher;
    for (const { connections } of specs.values()) {
      for (const spec of connections.values())
        if (spec.mode !== "user" && !spec.lack) this.#fixed.set(spec, fixedCredential(spec));
    }
  }

  resolve(from: From, name: string, choice: Choice) {
    if (choice.withoutCredential) return NO_CREDENTIAL;
    const plugin = this.#specs.get(name);
    if (!plugin || plugin.connections.size === 0) {
      if (!choice.connection && !choice.instance) return NO_CREDENTIAL;
      throw invalid(`plugin "${name}" has no connections or instances to choose from`);
    }
    const connection = choice.connection || plugin.defaultConnection;
    if (connection === undefined) {
      const names = [...plugin.connections.keys()].join(", ");
      throw invalid(
        `plugin "${name}" has no default connection; set _connection to one of ${names}`,
      );
    }
    const spec = connectionNamed(name, plugin, connection);
    if (spec.mode === "user") return this.#stored({ from, plugin, spec }, name, choice);
    const { offered = [undefined] } = choice;
    const isOffered = offered.some((one = plugin.defaultConnection) => one === connection);
    if (spec.mode === "platform" && !isOffered) {
      throw new GestaltError(
        "permission_denied",
        `connection "${connection}" of plugin "${name}" is the operator's, and is only for the operations that name it`,
      );
    }
    if (choice.instance && ![...plugin.connections.values()].some(({ mode }) => mode === "user"))
      throw invalid(`plugin "${name}" has no instances to choose from`);
    const fixed = this.#fixed.get(spec);
    if (fixed) return fixed;
    throw notConfigured(name, spec.lack ?? "");
  }

  async #stored(need: Need, plugin: string, { instance, anyInstance }: Choice) {
    const address = {
      ...{ subjectId: need.from.subject.id, plugin, connection: need.spec.name },
      instance: instance || DEFAULT_INSTANCE,
    };
    const found = instance
      ? await this.#vault.get(idOf(address))
      : await this.#only(address, anyInstance);
    const record = usable(need, address, found);
    if ((record.refreshAt ?? Infinity) > Date.now()) return this.#credentialOf(need, record);

    const works = () => (record.expiresAt ?? Infinity) > Date.now();
    const refreshed = this.#refreshed(need, record);
    const passing = (error: unknown) => {
      if (hasCode(error, "not_connected", "reconnect_required") || !works()) throw error;
      return undefined;
    };
    const early = works() ? await within(AHEAD_PATIENCE_MS, refreshed).catch(passing) : undefined;
    return early ?? (works() ? this.#credentialOf(need, record) : refreshed);
  }

  async #only({ subjectId, plugin, connection }: ConnectionAddress, anyInstance = false) {
    const records = await this.#vault.of(subjectId, plugin, connection);
    if (records.length <= 1) return records[0];
    const names = records.map(({ instance }) => instance).sort();
    if (anyInstance) return records.find(({ instance }) => instance === names[0]);
    throw new GestaltError(
      "failed_precondition",
      `you have several instances of plugin "${plugin}"; choose one of ${names.join(", ")} with _instance (--instance)`,
    );
  }

  async #refreshed(need: Need, seen: ConnectionRecord): Promise<UpstreamCredential> {
    const refreshing = this.#refresher.refresh(seen, need.from).then((record) => ({ record }));
    const outcome = await within(PATIENCE_MS, refreshing);
    if (outcome) return this.#credentialOf(need, usable(need, seen, outcome.record));
    throw new GestaltError(
      "unavailable",
      `your credential for plugin "${seen.plugin}" is still being refreshed`,
    );
  }

  async #credentialOf(need: Need, record: ConnectionRecord): Promise<UpstreamCredential> {
    const { spec } = need;
    const grant = await this.#vault.open(record).catch((error) => {
      throw hasCode(error, "data_loss") ? reconnect(need, record, "cannot be decrypted") : error;
    });
    if ("fields" in spec.auth && spec.auth.fields.some(({ name }) => !grant.fields?.[name]))
      throw reconnect(need, record, "lacks a field that the plugin now needs");
    return {
      ...presentationOf(spec, grant),
      ...{ mode: "user", connection: spec.name, instance: record.instance, key: record.grant },
      params: { ...defaultParams(spec), ...grant.params },
      renew: async () => (grant.tokens?.refreshToken ? this.#refreshed(need, record) : undefined),
    };
  }
}

const invalid = (why: string) => new GestaltError("invalid_argument", why);

function fixedCredential(spec: ConnectionSpec): UpstreamCredential {
  const { mode, name: connection, platformValues: fields } = spec;
  const params = defaultParams(spec);
  return {
    ...{ ...NO_CREDENTIAL, ...presentationOf(spec, { params, fields }) },
    ...{ mode, connection, params, key: `${mode} ${connection}` },
  };
}

function usable(need: Need, address: ConnectionAddress, record: ConnectionRecord | undefined) {
  const { lack, auth } = need.spec;
  if (record && isSpent(record, auth.type))
    throw reconnect(need, record, "has expired or was revoked");
  if (record) return record;
  const which = address.instance === DEFAULT_INSTANCE ? "" : "that instance of ";
  const advice = `run "${connectCommand(need.plugin, address)}"${lack ? `, but ${lack}` : ""}`;
  throw new GestaltError(
    "not_connected",
    `you have not connected ${which}plugin "${address.plugin}"; ${advice}`,
  );
}

const reconnect = ({ plugin }: Need, address: ConnectionAddress, why: string) =>
  new GestaltError(
    "reconnect_required",
    `your credential for plugin "${address.plugin}" ${why}; run "${connectCommand(plugin, address)}"`,
  );
