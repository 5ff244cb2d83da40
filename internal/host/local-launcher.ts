import { type ChildProcess, spawn } from "node:child_process";
import { rmSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../sdk/async/within.js";
import { PARENT_PID_VARIABLE, SOCKET_VARIABLE } from "../../sdk/provider/protocol.js";
import type { Program } from "../artifacts/types.js";
import { PACKAGE_ROOT } from "../config/package-root.js";
import type { Launcher, LaunchRequest, Process } from "./launcher.js";
import { forEachLine } from "./lines.js";
import type { Reaper } from "./reaper.js";

/** All that a provider sees of the daemon's environment. */
const INHERITED = [
  "PATH",
  "LANG",
  "LC_ALL",
  "TZ",
  "SSL_CERT_FILE",
  "SSL_CERT_DIR",
  "NODE_EXTRA_CA_CERTS",
  "GESTALT_RPC_MULTIPLEX",
];
const SOURCE_RUNNER = join(PACKAGE_ROOT, "dist/sdk/provider/run-source.js");
const DIAL_INTERVAL_MS = 10;
/** A grandchild outside the process group may hold the output pipes open. */
const LAST_OUTPUT_MS = 250;

/** Runs each provider as a child in a process group of its own, so that Ctrl-C reaches only us. */
export function localLauncher(environment: NodeJS.ProcessEnv, reaper: Reaper): Launcher {
  const inherited = Object.fromEntries(INHERITED.map((name) => [name, environment[name]]));
  return { launch: (request) => launch(request, inherited, reaper) };
}

function launch(request: LaunchRequest, inherited: NodeJS.ProcessEnv, reaper: Reaper): Process {
  const { provider, directory, variables, onOutput } = request;
  const socketPath = join(directory, "provider.sock");
  rmSync(socketPath, { force: true });
  const [command, ...args] = commandLine(provider.program);
  const child = spawn(command, args, {
    cwd: provider.directory,
    detached: true,
    stdio: ["ignore", "pipe", "pipe"],
    env: {
      ...inherited,
      HOME: directory,
      TMPDIR: directory,
      ...provider.entry.env,
      ...variables,
      [SOCKET_VARIABLE]: socketPath,
      [PARENT_PID_VARIABLE]: String(process.pid),
    },
  });
  const { pid } = child;
  if (pid) reaper.watch(pid);
  forEachLine(child.stdout, (line) => onOutput("stdout", line));
  forEachLine(child.stderr, (line) => onOutput("stderr", line));

  let running = true;
  const signalGroup = (signal: NodeJS.Signals) => {
    try {
      if (pid && running) process.kill(-pid, signal);
    } catch {
      // The whole group has gone already.
    }
  };
  const closed = new Promise((resolve) => child.once("close", resolve));
  const ended = endOf(child).then(async (how) => {
    signalGroup("SIGKILL");
    running = false;
    if (pid) reaper.forget(pid);
    await within(LAST_OUTPUT_MS, closed);
    return how;
  });

  return {
    pid,
    ended,
    async listening(signal) {
      while (!(await accepts(socketPath))) {
        if (!running) throw new Error(await ended);
        await sleep(DIAL_INTERVAL_MS, undefined, { signal });
      }
      return socketPath;
    },
    async stop(graceMs) {
      if (graceMs > 0) {
        child.kill("SIGTERM");
        await within(graceMs, ended);
      }
      signalGroup("SIGKILL");
      await ended;
    },
  };
}

function commandLine(program: Program): [string, ...string[]] {
  if (program.type === "source") {
    return [process.execPath, SOURCE_RUNNER, program.path, program.exportName ?? ""];
  }
  if (/\.[cm]?js$/.test(program.path)) return [process.execPath, program.path, ...program.args];
  return [program.path, ...program.args];
}

function endOf(child: ChildProcess): Promise<string> {
  return new Promise((resolve) => {
    child.on("error", (error) => resolve(`could not be run (${error.message})`));
    child.once("exit", (code, signal) =>
      resolve(signal ? `was killed by ${signal}` : `exited with code ${code}`),
    );
  });
}

function accepts(socketPath: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(socketPath, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on("error", () => resolve(false));
  });
}
