import { createHmac, timingSafeEqual } from "node:crypto";
import type { Key, KeyRing } from "./keys.js";

/** Signs claims that the daemon hands out and later takes back. They are not hidden. */
export class Signer<Claims> {
  readonly #keys: Promise<KeyRing>;

  constructor(keys: Promise<KeyRing>) {
    this.#keys = keys;
  }

  async sign(claims: Claims): Promise<string> {
    const [current] = await this.#keys;
    return signed(Buffer.from(JSON.stringify(claims)).toString("base64url"), current);
  }

  /** Undefined for a token that this signer did not make. */
  async verify(token: string): Promise<Claims | undefined> {
    const [payload = ""] = token.split(".", 1);
    const given = Buffer.from(token);
    const genuine = (await this.#keys).some((key) => {
      const expected = Buffer.from(signed(payload, key));
      return given.length === expected.length && timingSafeEqual(given, expected);
    });
    return genuine ? JSON.parse(Buffer.from(payload, "base64url").toString()) : undefined;
  }
}

const signed = (payload: string, { bytes }: Key) =>
  `${payload}.${createHmac("sha256", bytes).update(payload).digest("base64url")}`;
