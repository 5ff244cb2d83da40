import { createHmac, timingSafeEqual } from "node:crypto";

/** Signs claims that the daemon hands out and later takes back. They are not hidden. */
export class Signer<Claims> {
  readonly #key: Promise<Buffer>;

  constructor(key: Promise<Buffer>) {
    this.#key = key;
  }

  sign(claims: Claims): Promise<string> {
    return this.#seal(Buffer.from(JSON.stringify(claims)).toString("base64url"));
  }

  /** Undefined for a token that this signer did not make. */
  async verify(token: string): Promise<Claims | undefined> {
    const [payload = ""] = token.split(".", 1);
    const expected = Buffer.from(await this.#seal(payload));
    const given = Buffer.from(token);
    if (given.length !== expected.length || !timingSafeEqual(given, expected)) return undefined;
    return JSON.parse(Buffer.from(payload, "base64url").toString());
  }

  async #seal(payload: string): Promise<string> {
    return `${payload}.${createHmac("sha256", await this.#key)
      .update(payload)
      .digest("base64url")}`;
  }
}
