import { hkdfSync, scrypt } from "node:crypto";

const KEY_BYTES = 32;
/** OWASP's minimum for scrypt. A change would change every key that came from a passphrase. */
const SCRYPT = { N: 2 ** 17, r: 8, p: 1, maxmem: 256 * 1024 * 1024 };

/** Gives a separate key for each purpose, all from `server.encryptionKey`. */
export type Keys = (purpose: string) => Promise<Buffer>;

export function deriveKeys(encryptionKey: string): Keys {
  const root = rootKey(encryptionKey);
  return async (purpose) =>
    Buffer.from(hkdfSync("sha256", await root, "", `gestaltd ${purpose}`, KEY_BYTES));
}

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
