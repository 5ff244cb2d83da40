import { realpathSync } from "node:fs";
import { relative } from "node:path";
import { isJavaScript } from "../../artifacts/program.js";
import type { PreparedProvider } from "../../artifacts/types.js";
import { PACKAGE_ROOT } from "../../config/package-root.js";
import { commandLine } from "../command-line.js";
import { scrubbed } from "../environment.js";
import { moduleFoldersOf, visiblePaths } from "./visible-paths.js";

const CERTIFICATE_VARIABLES = ["SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"];

/** The part of StartPlugin that says what to run. */
export interface HostedProgram {
  readonly command: string;
  readonly args: string[];
  readonly env: Record<string, string>;
  readonly workingDirectory?: string;
  readonly mounts?: { path: string; hidden?: boolean }[];
}

/** The manifest's entrypoint, in an image whose working directory is the manifest's folder. */
export function programInImage({ program, directory, entry }: PreparedProvider): HostedProgram {
  if (program.type === "source") {
    throw new Error("an image needs a manifest with an entrypoint, and this is a source provider");
  }
  const path = `./${relative(directory, program.path)}`;
  return isJavaScript(path)
    ? { command: "node", args: [path, ...program.args], env: entry.env }
    : { command: path, args: [...program.args], env: entry.env };
}

/** The program that would run beside the daemon. With `hidden`, also the files that it needs. */
export function programOfThisMachine(
  { program, directory, entry }: PreparedProvider,
  environment: NodeJS.ProcessEnv,
  hidden: readonly string[] | undefined,
): HostedProgram {
  const [folder, path] = [realpathSync(directory), realpathSync(program.path)];
  const inherited = Object.entries(scrubbed(environment)).flatMap(([name, value]) =>
    value && name !== "PATH" ? [[name, value] as const] : [],
  );
  const wanted = [
    ...[process.execPath, PACKAGE_ROOT, folder, path],
    ...[PACKAGE_ROOT, folder].flatMap(moduleFoldersOf),
    ...CERTIFICATE_VARIABLES.flatMap((name) => environment[name] || []),
  ];
  const [command, ...args] = commandLine({ ...program, path });
  return {
    ...{ command, args },
    env: { ...Object.fromEntries(inherited), ...entry.env },
    workingDirectory: folder,
    mounts: hidden && [
      // These matter where a runtime shows a folder of its own accord, such as /usr.
      ...hidden.map((path) => ({ path, hidden: true })),
      ...visiblePaths(wanted, hidden).map((path) => ({ path })),
    ],
  };
}
