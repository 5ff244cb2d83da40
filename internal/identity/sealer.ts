import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { GestaltError } from "../../sdk/errors.js";
import type { SealedField } from "../store/index.js";
import type { KeyRing, Keys } from "./keys.js";

const CIPHER = "aes-256-gcm";
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const SEALED_FORM = /^v1\.([\da-f]+)\.([\w-]+)$/;

/** The id of the key that a value was sealed with. */
export const keyIdOf = (sealed: string): string | undefined => SEALED_FORM.exec(sealed)?.[1];

/**
 * Encrypts one stored field. The field has a key of its own and the record's id is authenticated,
 * so a value that is copied to another field or record does not open there.
 */
export class Sealer {
  readonly #keys: Promise<KeyRing>;
  readonly #name: string;

  constructor(keys: Keys, { store, field }: SealedField) {
    this.#name = `${store}.${field}`;
    this.#keys = keys(`sealed ${this.#name}`);
  }

  async seal(recordId: string, plain: Uint8Array): Promise<string> {
    const [key] = await this.#keys;
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, key.bytes, nonce).setAAD(Buffer.from(recordId));
    const parts = [nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()];
    return `v1.${key.id}.${Buffer.concat(parts).toString("base64url")}`;
  }

  /** Fails with `data_loss`. */
  async open(recordId: string, sealed: string): Promise<Buffer> {
    const unreadable = (why: string) =>
      new GestaltError("data_loss", `${this.#name} of record ${JSON.stringify(recordId)} ${why}`);
    const [, keyId, text] = SEALED_FORM.exec(sealed) ?? [];
    if (!text) throw unreadable("is damaged");
    const key = (await this.#keys).find(({ id }) => id === keyId);
    if (!key) throw unreadable("is encrypted with a key that the config does not have");
    const bytes = Buffer.from(text, "base64url");
    try {
      const nonce = bytes.subarray(0, NONCE_BYTES);
      const decipher = createDecipheriv(CIPHER, key.bytes, nonce, { authTagLength: TAG_BYTES });
      decipher.setAAD(Buffer.from(recordId)).setAuthTag(bytes.subarray(-TAG_BYTES));
      const body = bytes.subarray(NONCE_BYTES, -TAG_BYTES);
      return Buffer.concat([decipher.update(body), decipher.final()]);
    } catch {
      throw unreadable("is damaged");
    }
  }
}
