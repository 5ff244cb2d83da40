import { FORMAT_VERSION as AGENT_FORMAT } from "../../../sdk/agent/records.js";
import { FORMAT as AUTHORIZATION_FORMAT } from "../../../sdk/authorization/engine/store.js";
import { GestaltError } from "../../../sdk/errors.js";
import { RecordSchema } from "../../../sdk/gen/gestalt/provider/v1/indexeddb_pb.js";
import { type AnyRecord, fromRecord } from "../../../sdk/indexeddb/values.js";
import type { ProviderKindName } from "../../../sdk/provider/protocol.js";
import { decode } from "../../../sdk/rpc/index.js";
import { FORMAT_VERSION as WORKFLOW_FORMAT } from "../../../sdk/workflow/engine/store.js";
import type { Config } from "../../config/types.js";
import { deriveKeys } from "../../identity/keys.js";
import { DAEMON_DB, FORMAT_VERSION } from "../../store/index.js";
import { type BackupSource, type Header, readBackup } from "./format.js";

/** The newest stored format that this release's own providers read. Others check theirs at start. */
const FIRST_PARTY_FORMATS: Partial<Record<ProviderKindName, number>> = {
  agent: AGENT_FORMAT,
  authorization: AUTHORIZATION_FORMAT,
  workflow: WORKFLOW_FORMAT,
};

/** A backup that is whole, and that this release can serve. */
export interface VerifiedBackup {
  readonly source: BackupSource;
  readonly header: Header;
  readonly checksum: string;
  /** Its secrets may be sealed with a key that the config does not have. */
  readonly lacksKey: boolean;
}

/** Reads all of a backup, and opens no database. */
export async function verifyBackup(
  source: BackupSource,
  config: Config,
  skip: readonly string[],
): Promise<VerifiedBackup> {
  const { encryptionKey, previousEncryptionKeys } = config.server;
  const keys = await deriveKeys(encryptionKey, previousEncryptionKeys)("key check");
  let lacksKey = false;
  let tooNew: string | undefined;
  const { header, checksum } = await readBackup(source, ({ store, records }) => {
    if (skip.includes(store.provider)) return;
    if (store.name === `${DAEMON_DB}/encryption_keys`) {
      lacksKey ||= readable(records).some(({ id }) => !keys.some((key) => key.id === id));
    }
    const newest = newestFormat(config, store.provider, store.name);
    if (newest === undefined) return;
    const version = readable(records).find(({ id }) => id === "format")?.version;
    if (typeof version === "number" && version > newest) {
      tooNew ??= `"${store.name.split("/")[0]}" of format ${version}, and this release reads up to ${newest}`;
    }
  });
  if (!tooNew) return { source, header, checksum, lacksKey };
  throw new GestaltError(
    "failed_precondition",
    `${source.name} holds data in ${tooNew}; upgrade gestaltd`,
  );
}

/** Undefined unless the store holds the format's stamp for the daemon or a first-party provider. */
function newestFormat(config: Config, provider: string, store: string): number | undefined {
  if (store === `${DAEMON_DB}/format`) return FORMAT_VERSION;
  const owner = config.providers.find(
    ({ source, indexeddb, namedIndexedDB }) =>
      "firstParty" in source &&
      [indexeddb, ...namedIndexedDB].some(
        (binding) => binding?.provider === provider && `${binding.db}/format` === store,
      ),
  );
  return owner && FIRST_PARTY_FORMATS[owner.kind];
}

/** A record that cannot be decoded is damage, which the checksum reports better. */
function readable(records: readonly Uint8Array[]): AnyRecord[] {
  return records.flatMap((bytes) => {
    try {
      return [fromRecord<AnyRecord>(decode(RecordSchema, bytes))];
    } catch {
      return [];
    }
  });
}
