import { hkdfSync, scrypt } from "node:crypto";

const KEY_BYTES = 32;
const ID_BYTES = 6;
/** OWASP's minimum for scrypt. A change would change every key that came from a passphrase. */
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 };

export interface Key {
  /** Names the root secret that it came from, and gives nothing of it away. */
  readonly id: string;
  readonly bytes: Buffer;
}

/** The key to sign and encrypt with, and after it those that still verify and decrypt. */
export type KeyRing = readonly [current: Key, ...previous: Key[]];

/** Gives separate keys for each purpose, all from the config's root secrets. */
export type Keys = (purpose: string) => Promise<KeyRing>;

export function deriveKeys(encryptionKey: string, previousKeys: readonly string[]): Keys {
  const roots = Promise.all([rootKey(encryptionKey), ...previousKeys.map(rootKey)]);
  return async (purpose) => {
    const keyOf = (root: Buffer) => ({
      id: derive(root, "key id", ID_BYTES).toString("hex"),
      bytes: derive(root, purpose, KEY_BYTES),
    });
    const [current, ...previous] = await roots;
    return [keyOf(current), ...previous.map(keyOf)];
  };
}

const derive = (root: Buffer, purpose: string, bytes: number) =>
  Buffer.from(hkdfSync("sha256", root, "", `gestaltd ${purpose}`, bytes));

function rootKey(encryptionKey: string): Promise<Buffer> {
  if (/^[0-9a-f]{64}$/i.test(encryptionKey))
    return Promise.resolve(Buffer.from(encryptionKey, "hex"));
  // The salt is fixed, since replicas and restores must reach the same key from the config alone.
  return new Promise((resolve, reject) => {
    scrypt(encryptionKey, "gestaltd root key", KEY_BYTES, SCRYPT, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}
