import type { Readable } from "node:stream";
import { sanitize } from "./sanitize.js";

const STYLES = {
  bold: 1,
  dim: 2,
  italic: 3,
  underline: 4,
  red: 31,
  green: 32,
  yellow: 33,
  cyan: 36,
} as const;
export type Style = keyof typeof STYLES;

interface Sink {
  isTTY?: boolean;
  write(text: string): unknown;
}

export interface Stdio {
  stdin: Readable & { isTTY?: boolean };
  stdout: Sink;
  stderr: Sink;
  env: NodeJS.ProcessEnv;
}

/** All text is sanitized on its way to the screen, so no command can forget to. */
export interface Output {
  readonly isTerminal: boolean;
  write(text: string, style?: Style): void;
  /** Writes `text` on lines of its own. */
  line(text: string, style?: Style): void;
  /** Ends the current line, if anything is on it. */
  endLine(): void;
}

export interface Terminal {
  readonly stdin: Stdio["stdin"];
  /** Results. */
  readonly out: Output;
  /** Progress, questions and errors. */
  readonly err: Output;
  /** Whether a person can see a question and answer it. */
  canAsk(): boolean;
  /** Shows a question whose line the person ends, by pressing Enter. */
  prompt(question: string): void;
  /** The next line typed, or undefined when the input ends or `signal` aborts. */
  ask(question: string, signal: AbortSignal): Promise<string | undefined>;
}

export function createTerminal(stdio: Stdio): Terminal {
  const err = createOutput(stdio.stderr, stdio.env);
  function prompt(question: string) {
    err.endLine();
    // A second Output, since the terminal's echo of Enter ends this line unseen by `err`.
    createOutput(stdio.stderr, stdio.env).write(question, "bold");
  }
  return {
    // Node opens standard input on first use, and most commands have none.
    get stdin() {
      return stdio.stdin;
    },
    out: createOutput(stdio.stdout, stdio.env),
    err,
    canAsk: () => err.isTerminal && stdio.stdin.isTTY === true && stdio.stdin.readable,
    prompt,
    async ask(question, signal) {
      const { createInterface } = await import("node:readline");
      if (signal.aborted) return undefined;
      prompt(question);
      // The terminal stays in line mode, where Ctrl-C is a signal and nothing needs restoring.
      const lines = createInterface({ input: stdio.stdin, terminal: false, signal });
      const answer = await new Promise<string | undefined>((resolve) => {
        lines.once("line", resolve).once("close", () => resolve(undefined));
      });
      lines.close();
      if (answer === undefined) err.write("\n");
      return answer;
    },
  };
}

export function isColoured(sink: Sink, env: NodeJS.ProcessEnv): boolean {
  return sink.isTTY === true && !env.NO_COLOR && env.TERM !== "dumb";
}

/** Sanitized text between the escapes of its styles. */
export function paint(untrusted: string, styles: readonly Style[]): string {
  const text = sanitize(untrusted);
  if (styles.length === 0 || text === "") return text;
  return `\x1b[${styles.map((style) => STYLES[style]).join(";")}m${text}\x1b[0m`;
}

function createOutput(sink: Sink, env: NodeJS.ProcessEnv): Output {
  const isTerminal = sink.isTTY === true;
  const coloured = isColoured(sink, env);
  let midLine = false;

  function write(untrusted: string, style?: Style) {
    const text = sanitize(untrusted);
    if (text === "") return;
    midLine = !text.endsWith("\n");
    sink.write(paint(text, style && coloured ? [style] : []));
  }

  function endLine() {
    if (midLine) write("\n");
  }

  return {
    isTerminal,
    write,
    endLine,
    line(text, style) {
      endLine();
      write(`${text}\n`, style);
    },
  };
}
