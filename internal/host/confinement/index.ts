import { spawn } from "node:child_process";
import { rmSync } from "node:fs";
import { createServer, Socket } from "node:net";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { within } from "../../../sdk/async/within.js";
import { GestaltError } from "../../../sdk/errors.js";
import { isJsonObject, parseJson } from "../../../sdk/json.js";
import { PARENT_PID_VARIABLE } from "../../../sdk/provider/protocol.js";
import { PACKAGE_ROOT } from "../../config/package-root.js";
import type { Config, ProviderEntry } from "../../config/types.js";
import type { EgressProxy } from "../egress/proxy.js";
import { ruleOfEntry } from "../egress/rule.js";
import { type Command, type Exit, groupOf, type ProcessGroup } from "../process-group.js";
import type { Reaper } from "../reaper.js";
import { bubblewrapArguments, isolationTrouble } from "./bubblewrap.js";
import type { Order } from "./init.js";

const INIT = join(PACKAGE_ROOT, "dist/internal/host/confinement/init.js");
const PRELOAD = pathToFileURL(join(PACKAGE_ROOT, "dist/internal/host/confinement/preload.js"));
/** A file that these could write would be a way out. The other kinds must write the data they keep. */
const READ_ONLY_KINDS = ["plugin", "agent"];
const CERTIFICATES = ["SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"];
const MAX_REPORT_LENGTH = 100;
const REPORT_MS = 250;

export type Subject = Pick<ProviderEntry, "kind" | "name" | "egress">;

/** A runtime's list is the most that its sandboxes may ask for, and does not bind its own program. */
export const hasPolicy = ({ kind, egress }: Subject): boolean =>
  kind !== "runtime" && egress.allowedHosts !== undefined;

export function unenforcedMessage({ kind, name }: Subject, trouble: string): string {
  const label = `${kind === "plugin" ? kind : `${kind} provider`} "${name}"`;
  return `the egress policy of ${label} cannot be enforced: ${trouble}`;
}

export interface ConfinementParts {
  readonly config: Config;
  readonly environment: NodeJS.ProcessEnv;
  /** The daemon's temporary folder. */
  readonly directory: string;
  readonly proxy: EgressProxy;
  readonly reaper: Reaper;
}

interface Placement {
  readonly entry: Subject;
  /** Its own folder, in the daemon's temporary one. */
  readonly home: string;
  readonly isProvider: boolean;
}

/** Runs local programs that have an egress policy, with the proxy as their only network. */
export class Confinement {
  readonly #parts: ConfinementParts;
  #probed: { readonly trouble: string | undefined } | undefined;

  constructor(parts: ConfinementParts) {
    this.#parts = parts;
  }

  /** Why a program here is only told of the proxy, and not held to it. It is found out at first need. */
  get trouble(): string | undefined {
    this.#probed ??= { trouble: isolationTrouble(this.#parts.environment) };
    return this.#probed.trouble;
  }

  /** Undefined, with nothing started, for an entry that has no policy. */
  start(command: Command, placement: Placement): ProcessGroup | undefined {
    const { entry, home, isProvider } = placement;
    if (!hasPolicy(entry)) return undefined;
    const { config, environment, reaper } = this.#parts;
    const { trouble } = this;
    if (trouble && config.server.runtime.requireIsolation)
      throw new GestaltError("failed_precondition", unenforcedMessage(entry, trouble));
    const proxySocket = join(home, "egress.sock");
    rmSync(proxySocket, { force: true, recursive: true });
    const [program, args] = trouble
      ? [process.execPath, [INIT]]
      : ["bwrap", [...this.#arguments(command, placement), process.execPath, INIT]];
    // The program's own variables, such as LD_PRELOAD, must not reach what runs outside.
    const child = spawn(program, args, {
      ...{ cwd: "/", detached: true, env: { PATH: environment.PATH } },
      stdio: ["pipe", "pipe", "pipe", "pipe"],
    });
    const group = groupOf(child, reaper);
    const init = child.stdio[3];
    if (!(init instanceof Socket)) return group;
    const closeProxy = this.#serveProxy(proxySocket, entry, group);
    const order: Order = {
      ...{ ...command, proxySocket },
      env: isProvider ? command.env : withPreload(command.env),
      parentVariable: isProvider ? PARENT_PID_VARIABLE : undefined,
    };
    init.write(`${JSON.stringify(order)}\n`);
    const reported = reportOf(init);
    return {
      ...group,
      terminate: () => void init.write("\n"),
      exited: group.exited.then(async (exit) => {
        closeProxy();
        return (await within(REPORT_MS, reported)) ?? exit;
      }),
    };
  }

  #arguments({ command, args, env, directory }: Command, { entry, home }: Placement): string[] {
    return bubblewrapArguments({
      ...{ home, sockets: this.#parts.directory },
      isWritable: !READ_ONLY_KINDS.includes(entry.kind),
      folders: [PACKAGE_ROOT, join(PACKAGE_ROOT, "node_modules"), directory],
      hints: [
        ...[process.execPath, command, ...args],
        ...CERTIFICATES.flatMap((name) => env[name] ?? []),
        ...(env.PATH?.split(delimiter) ?? []),
      ],
    });
  }

  #serveProxy(path: string, entry: Subject, group: ProcessGroup): () => void {
    const rule = ruleOfEntry(entry);
    const open = new Set<Socket>();
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      open.add(socket.once("close", () => open.delete(socket)));
      this.#parts.proxy.accept(socket, rule);
    });
    server.on("error", () => server.listening || group.kill()).listen(path);
    return () => {
      server.close();
      for (const socket of open) socket.destroy();
    };
  }
}

const withPreload = (env: NodeJS.ProcessEnv) => ({
  ...env,
  NODE_OPTIONS: `--import=${PRELOAD.href} ${env.NODE_OPTIONS ?? ""}`.trim(),
});

/** How the program ended, which bubblewrap's own status would blur. The sender is not trusted. */
function reportOf(init: Socket): Promise<Exit | undefined> {
  let text = "";
  init.on("error", () => {});
  init.setEncoding("utf8").on("data", (more: string) => {
    text += more;
    if (text.length > MAX_REPORT_LENGTH) init.destroy();
  });
  return new Promise((resolve) => init.once("close", resolve)).then(() => {
    const report = parseJson(text.slice(0, MAX_REPORT_LENGTH));
    const { code, signal, errno } = isJsonObject(report) ? report : {};
    if (typeof code === "number") return { code };
    if (typeof signal === "string") return { signal };
    return typeof errno === "string" ? { errno } : undefined;
  });
}
