import type { Duplex } from "node:stream";

export const KILLED = 137;

export type StreamName = "stdout" | "stderr";

export interface Chunk {
  readonly stream: StreamName;
  readonly bytes: Buffer;
}

/** A script that runs in a container. */
export interface Shell {
  /** `end` closes its standard input, and `destroy` hangs up. Neither kills it. */
  readonly input: Duplex;
  /** It ends when the script or the connection does. What is not read slows the script. */
  readonly output: AsyncGenerator<Chunk, void>;
  exitCode(): Promise<number>;
}

interface ShellOptions {
  readonly env?: Readonly<Record<string, string>>;
  readonly user?: string;
  /** With false, its standard input is empty. */
  readonly stdin?: boolean;
}

export type StartShell = (script: string, args: string[], options?: ShellOptions) => Promise<Shell>;

/** Lets a script be written with `#{name}` where the shell needs `${name}`. */
export const sh = (text: TemplateStringsArray, ...parts: (string | number)[]): string =>
  String.raw(text, ...parts).replaceAll("#{", "${");
