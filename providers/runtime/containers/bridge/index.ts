import { GestaltError } from "gestaltd/sdk";
import { type StartShell, sh } from "../shell.js";
import { within } from "../waiting.js";
import { bridgeMark } from "../warden.js";
import type { Bridge, OpenEgress } from "./bridge.js";
import { MultiplexBridge } from "./multiplex.js";
import { NetcatBridge, netcat, type Run } from "./netcat.js";
import { NODE, PERL, PYTHON } from "./programs.js";

export type { Bridge } from "./bridge.js";

const START_TIMEOUT_MS = 20_000;
/** Above the ports that Linux hands out, and unlike those that servers choose. */
const PROXY_PORT = 63128;
const DIRECT = "localhost,127.0.0.1,::1";

export function proxyVariables(lane: number) {
  const url = `http://127.0.0.1:${PROXY_PORT + lane}`;
  return {
    ...{ HTTP_PROXY: url, HTTPS_PROXY: url, NO_PROXY: DIRECT },
    ...{ http_proxy: url, https_proxy: url, no_proxy: DIRECT },
    NODE_USE_ENV_PROXY: "1",
  };
}

/**
 * Takes the port to listen on or 0, the three programs, and the path at which a hosted provider has
 * our Node. The lightest comes first. Its first byte says what started: `m`, `n`, or `-` for nothing.
 */
const launcher = (lane: number) => sh`exec 2>/dev/null
ulimit -m ${bridgeMark(lane)}
unset NODE_OPTIONS PERL5OPT PERL_UNICODE
cd /
perl -MFcntl -MSocket -e 1 && exec perl -e "$2" "$1"
python3 -I -c 'import select, socket, struct' && exec python3 -I -c "$3" "$1"
for node in node "$5"; do "$node" -v >/dev/null && exec "$node" -e "$4" "$1"; done
busybox nc --help 2>&1 | busybox grep -q -e '-e PROG' || { printf -; exit; }
${netcat(lane)}`;

interface Needs {
  readonly lane: number;
  readonly startShell: StartShell;
  readonly run: Run;
  readonly openEgress: OpenEgress;
}

export async function startBridge({ lane, startShell, run, openEgress }: Needs): Promise<Bridge> {
  const port = openEgress ? PROXY_PORT + lane : 0;
  const shell = await startShell(launcher(lane), [`${port}`, PERL, PYTHON, NODE, process.execPath]);
  const first = (await within(START_TIMEOUT_MS, shell.output.next()))?.value?.bytes;
  const kind = first?.toString("latin1", 0, 1);
  async function* rest() {
    if (first) yield first.subarray(1);
    for await (const { stream, bytes } of shell.output) if (stream === "stdout") yield bytes;
  }
  if (kind === "m") return new MultiplexBridge(shell.input, rest(), openEgress);
  if (kind === "n") return new NetcatBridge(shell.input, rest(), { lane, openEgress, run });
  shell.input.destroy();
  if (kind !== "-") throw new GestaltError("unavailable", "the sandbox's bridge did not start");
  throw new GestaltError(
    "failed_precondition",
    "for egress and ports, the image needs one of perl, python3, node, or BusyBox with nc",
  );
}
