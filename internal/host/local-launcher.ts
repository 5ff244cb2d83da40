import { rmSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { within } from "../../sdk/async/within.js";
import { PARENT_PID_VARIABLE, SOCKET_VARIABLE } from "../../sdk/provider/protocol.js";
import { commandLine } from "./command-line.js";
import type { Confinement } from "./confinement/index.js";
import { scrubbed } from "./environment.js";
import type { Launcher, LaunchRequest, Process } from "./launcher.js";
import { forEachLine } from "./lines.js";
import { type Command, type Exit, type ProcessGroup, startGroup } from "./process-group.js";
import type { Reaper } from "./reaper.js";

const DIAL_INTERVAL_MS = 10;
/** A grandchild outside the process group may hold the output pipes open. */
const LAST_OUTPUT_MS = 250;

/** Runs each provider as a child process, confined if it has an egress policy. */
export function localLauncher(
  environment: NodeJS.ProcessEnv,
  reaper: Reaper,
  confinement: Confinement,
): Launcher {
  const inherited = scrubbed(environment);
  return {
    launch(request) {
      const { provider, directory: home, variables } = request;
      const { entry } = provider;
      const socketPath = join(home, "provider.sock");
      rmSync(socketPath, { force: true });
      const [program, ...args] = commandLine(provider.program);
      const command: Command = {
        ...{ command: program, args, directory: provider.directory },
        env: {
          ...inherited,
          HOME: home,
          TMPDIR: home,
          ...entry.env,
          ...variables,
          [SOCKET_VARIABLE]: socketPath,
          [PARENT_PID_VARIABLE]: String(process.pid),
        },
      };
      const confined = confinement.start(command, { entry, home, isProvider: true });
      return processOf(confined ?? startGroup(command, reaper), program, socketPath, request);
    },
  };
}

/** A provider that has been started, and is to listen on `socketPath`. */
export function processOf(
  child: ProcessGroup,
  program: string,
  socketPath: string,
  { onOutput }: Pick<LaunchRequest, "onOutput">,
): Process {
  child.stdin.end();
  forEachLine(child.stdout, (line) => onOutput("stdout", line));
  forEachLine(child.stderr, (line) => onOutput("stderr", line));
  let running = true;
  const ended = child.exited.then(async (exit) => {
    running = false;
    await within(LAST_OUTPUT_MS, child.drained);
    return describe(exit, program);
  });

  return {
    pid: child.pid,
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
        child.terminate();
        await within(graceMs, ended);
      }
      child.kill();
      await ended;
    },
  };
}

function describe(exit: Exit, program: string): string {
  if ("errno" in exit) return `could not be run (spawn ${program} ${exit.errno})`;
  return "signal" in exit ? `was killed by ${exit.signal}` : `exited with code ${exit.code}`;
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
