import { GestaltError, type OwnerCredentials } from "gestaltd/sdk";
import { z } from "zod";
import { type Config, type Options, textIn } from "./config.js";
import type { Account, Vendor } from "./vendor.js";

const MAX_REASON_LENGTH = 500;
const REFUSAL = /authentication|unauthori[sz]ed|unauthenticated|accessdenied|api key|\b40[13]\b/i;

/** ComputeSDK's packages pass on no status, so only the words can tell. */
export const isRefusal = (error: unknown) => REFUSAL.test(String(error));

/** Opens the vendor's API with the operator's key, or with that of whoever owns a sandbox. */
export class Accounts {
  readonly #config: Config;
  readonly #vendor: Vendor;
  readonly #owners: Pick<OwnerCredentials, "of">;
  readonly #keyOptions: readonly string[];
  #operators: Account | undefined;

  constructor(config: Config, vendor: Vendor, owners: Pick<OwnerCredentials, "of">) {
    this.#config = config;
    this.#vendor = vendor;
    this.#owners = owners;
    this.#keyOptions = config.keyOptions ?? vendor.keyOptions;
    const both = this.#keyOptions.find((name) => config.options?.[name] !== undefined);
    if (config.callerConnection && both) {
      const message = `options.${both} would never be used, as callerConnection gives it; remove one`;
      throw new GestaltError("invalid_argument", message);
    }
  }

  /** A caller's key is held only while `work` runs. No error that comes out of here has a key in it. */
  async use<T>(id: string, work: (account: Account) => Promise<T>): Promise<T> {
    const { callerConnection } = this.#config;
    const key = callerConnection ? this.#keyOf(await this.#owners.of(id)) : undefined;
    const options = { ...this.#config.options, ...key };
    let own: Account | undefined;
    try {
      own = key && this.#vendor.open(options);
      if (own) return await work(own);
      this.#operators ??= this.#vendor.open(options);
      return await work(this.#operators);
    } catch (error) {
      throw this.#explained(error, options);
    } finally {
      own?.close?.();
    }
  }

  close(): void {
    this.#operators?.close?.();
  }

  /**
   * Takes the key's own options and no others, so that a caller cannot set an address. It needs them
   * all, since an SDK would fill a gap from the operator's environment.
   */
  #keyOf(token: string): Options {
    const names = this.#keyOptions;
    const fields = names.length === 1 ? undefined : fieldsIn(token);
    const entries = names.map((name) => [name, fields ? textIn(fields, name) : token] as const);
    if (entries.every(([, value]) => value)) return Object.fromEntries(entries);
    throw new GestaltError(
      "failed_precondition",
      `the connection "${this.#config.callerConnection}" must have the fields ${names.join(", ")}`,
    );
  }

  #explained(error: unknown, options: Options): GestaltError {
    const { vendor, callerConnection } = this.#config;
    let reason = error instanceof Error ? error.message : String(error);
    for (const name of this.#keyOptions) {
      const secret = textIn(options, name);
      if (secret) reason = reason.replaceAll(secret, "[redacted]");
    }
    reason = reason.slice(0, MAX_REASON_LENGTH);
    if (error instanceof GestaltError) return new GestaltError(error.code, reason);
    if (!isRefusal(error)) return new GestaltError("unavailable", `${vendor} failed: ${reason}`);
    const key = callerConnection
      ? `the key of connection "${callerConnection}"`
      : "the operator's key";
    return new GestaltError("failed_precondition", `${vendor} refused ${key}: ${reason}`);
  }
}

function fieldsIn(token: string): Options {
  try {
    return z.record(z.string(), z.unknown()).parse(JSON.parse(token));
  } catch {
    // The parser's message would quote the token.
    return {};
  }
}
