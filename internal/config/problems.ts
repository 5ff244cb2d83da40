import { isAbsolute, relative } from "node:path";

/** A place in a file. Lines and columns count from 1. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface Problem {
  /** A problem with a whole file has no line. */
  readonly at: Position | { readonly file: string };
  readonly message: string;
}

/** Notes a problem and goes on, so that one run finds them all. */
export type Report = (at: Problem["at"], message: string) => void;

/**
 * Everything that is wrong with a config and its manifests, one problem to a line.
 *
 * @example
 * deploy/prod.yaml:14:5 unknown field "plugins.notes.cahce"; did you mean "cache"?
 */
export class ConfigError extends Error {
  override readonly name = "ConfigError";
  readonly problems: readonly Problem[];

  /** Files under `cwd` are named relative to it. */
  constructor(problems: readonly Problem[], cwd = process.cwd()) {
    const files = [...new Set(problems.map(({ at }) => at.file))];
    const sorted = problems.toSorted(
      ({ at: a }, { at: b }) =>
        files.indexOf(a.file) - files.indexOf(b.file) ||
        ("line" in a && "line" in b ? a.line - b.line || a.column - b.column : 0),
    );
    super([...new Set(sorted.map((problem) => format(problem, cwd)))].join("\n"));
    this.problems = sorted;
  }
}

function format({ at, message }: Problem, cwd: string): string {
  const short = isAbsolute(at.file) ? relative(cwd, at.file) : at.file;
  const file = short === "" || short.startsWith("..") ? at.file : short;
  const place = "line" in at ? `${file}:${at.line}:${at.column}` : `${file}:`;
  return `${place} ${message.replace(/\s*\n\s*/g, " ")}`;
}
