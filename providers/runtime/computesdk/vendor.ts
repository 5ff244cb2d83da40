import type { Options } from "./config.js";

/** All that every vendor can do in a sandbox. */
export interface Shell {
  /** Runs a line of shell to its end. Some vendors report their own failure as the line's output. */
  run(line: string): Promise<{ stdout: string; stderr: string }>;
  /** Writes a file by the vendor's own API, which may turn out to be unsupported. */
  write?(path: string, text: string): Promise<void>;
}

export interface Order {
  /** Random, and recorded before the vendor is asked. It is 40 of `a-z` and `2-7`, which suits all. */
  readonly name: string;
  /** An image or a template. */
  readonly source: string | undefined;
  /** The vendor's id of a snapshot. */
  readonly snapshot: string | undefined;
}

/** A vendor's API under one key. Every id here is the vendor's. */
export interface Account {
  create(order: Order): Promise<string>;
  /** The sandboxes that an order may have made, when its answer was lost. */
  find(name: string): Promise<string[]>;
  /** Undefined only if the sandbox is gone. It wakes one that is suspended. */
  attach(id: string): Promise<Shell | undefined>;
  /** One that is gone is no error. */
  destroy(id: string): Promise<void>;
  /** False if the sandbox is gone. */
  suspend?(id: string): Promise<boolean>;
  readonly snapshots?: Snapshots | undefined;
  close?(): void;
}

export interface Snapshots {
  take(sandboxId: string, name: string): Promise<string>;
  /** The snapshot that `take` may have made, when its answer was lost. */
  find?(sandboxId: string, name: string): Promise<string | undefined>;
  /** One that is gone is no error. */
  delete(id: string): Promise<void>;
}

export interface Vendor {
  /** The options that make up a key. */
  readonly keyOptions: readonly string[];
  readonly source?: "image" | "template";
  readonly suspends?: boolean;
  /** What a snapshot does to its sandbox. Undefined for a vendor with none. */
  readonly snapshot?: "keeps" | "destroys" | undefined;
  /** It answers for a sandbox that has ended with a new, empty one. */
  readonly restartsEmpty?: boolean;
  readonly isSimulated?: boolean;
  /** Makes no request. */
  open(options: Options): Account;
}

/** The label that holds an order's name. */
export const NAME_LABEL = "gestalt-name";

/** Gives undefined in place of the error by which a vendor says that something is gone. */
export async function unlessGone<T>(
  work: Promise<T>,
  isGone: (error: unknown) => boolean,
): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}
