import type { IncomingMessage } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { type Ending, Line } from "../../internal/sandboxes/relay/line.js";
import { Link } from "../../internal/sandboxes/relay/link.js";
import {
  CLOSE,
  PROVIDER_HEADER,
  RELAY_PATH,
  SOCKET_OPTIONS,
  SUBPROTOCOL,
} from "../../internal/sandboxes/relay/protocol.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { Sandbox, SandboxIdSchema } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { isJsonObject, parseJson } from "../../sdk/json.js";
import { decode, type Method } from "../../sdk/rpc/index.js";
import type { Report, Settings } from "../gestalt/relay/messages.js";
import { forwarding } from "./forwarding.js";
import type { LocalRuntime } from "./local-runtime.js";

const FIRST_RETRY_MS = 250;
const LAST_RETRY_MS = 15_000;
/** A connection that lasts this long resets the back-off. */
const STEADY_MS = 10_000;
const DIAL_TIMEOUT_MS = 30_000;
const MAX_REFUSAL_LENGTH = 8192;

/** The first field of each of these requests is an id. */
const DEEDS: Readonly<Record<string, string>> = {
  Create: "made sandbox",
  Suspend: "suspended sandbox",
  Resume: "resumed sandbox",
  Snapshot: "took a snapshot of sandbox",
  Destroy: "removed sandbox",
  DeleteSnapshot: "removed snapshot",
};

export interface Dialing {
  readonly settings: Settings;
  readonly instance: string;
  readonly runtime: LocalRuntime;
  report(report: Report): void;
  readonly signal: AbortSignal;
}

/** Serves the daemon until `signal` aborts. It rejects at a refusal that waiting would not mend. */
export async function keepConnected(dialing: Dialing): Promise<void> {
  const { settings, report, signal } = dialing;
  let delayMs = FIRST_RETRY_MS;
  let hasConnected = false;
  let said: string | undefined;
  while (!signal.aborted) {
    const startedAt = Date.now();
    let trouble: string;
    try {
      const { code, reason } = await serve(dialing);
      if (code === CLOSE.unauthenticated) throw new GestaltError("unauthenticated", reason);
      if (code === CLOSE.forbidden) throw new GestaltError("permission_denied", reason);
      if (Date.now() - startedAt > STEADY_MS) delayMs = FIRST_RETRY_MS;
      [hasConnected, said, trouble] = [true, undefined, `disconnected: ${reason}`];
    } catch (error) {
      // At first, an odd answer means a wrong URL. Later it is a proxy whose daemon is away.
      const mayPass = hasCode(error, "unavailable") || (hasConnected && hasCode(error, "unknown"));
      if (!mayPass) throw error;
      trouble = `cannot connect to ${settings.url}: ${messageOf(error)}`;
    }
    if (signal.aborted) return;
    if (trouble !== said) report({ kind: "warning", text: `${trouble}; trying again` });
    said = trouble;
    await sleep(delayMs * (0.5 + Math.random() / 2), undefined, { signal });
    delayMs = Math.min(2 * delayMs, LAST_RETRY_MS);
  }
}

/** One connection, from dialling to its end. */
function serve({ settings, instance, runtime, report, signal }: Dialing): Promise<Ending> {
  const { url, token, name: machine, provider } = settings;
  const query = new URLSearchParams({ machine, instance, ...(provider && { provider }) });
  const webSocket = new WebSocket(`${url}/api/v1${RELAY_PATH}?${query}`, SUBPROTOCOL, {
    ...SOCKET_OPTIONS,
    headers: token ? { authorization: `Bearer ${token}` } : {},
  });
  const tell = ({ descriptor }: Method, request: Uint8Array) => {
    const deed = DEEDS[descriptor.name];
    if (deed) report({ kind: "news", text: `${deed} ${decode(SandboxIdSchema, request).id}` });
  };
  let line: Line | undefined;
  const leave = () =>
    line ? line.close(CLOSE.goingAway, "the relay was stopped") : webSocket.terminate();
  let timer: NodeJS.Timeout | undefined;
  signal.addEventListener("abort", leave);
  return new Promise<Ending>((resolve, reject) => {
    const fail = (error: GestaltError) => {
      reject(error);
      webSocket.terminate();
    };
    const unreachable = (why: string) => line || fail(new GestaltError("unavailable", why));
    timer = setTimeout(() => unreachable("it did not answer in time"), DIAL_TIMEOUT_MS);
    webSocket.on("error", (error: NodeJS.ErrnoException) =>
      unreachable(error.message || String(error.code)),
    );
    webSocket.once("unexpected-response", (_request, reply) => void refusalOf(reply).then(fail));
    webSocket.once("upgrade", ({ socket, headers }) => {
      webSocket.once("open", () => {
        line = new Line(webSocket, socket);
        const sandboxes = forwarding(Sandbox, () => runtime.channel(), tell);
        runtime.daemon = new Link(line, "machine", sandboxes);
        const as = headers[PROVIDER_HEADER];
        report({ kind: "news", text: `connected to ${url} as ${as}, which only you can use` });
        resolve(line.ended);
      });
    });
  }).finally(() => {
    clearTimeout(timer);
    signal.removeEventListener("abort", leave);
    runtime.daemon = undefined;
  });
}

/** `unavailable` if it may pass, and `unknown` if it is not the daemon's. */
async function refusalOf(reply: IncomingMessage): Promise<GestaltError> {
  const { statusCode: status = 0 } = reply;
  let text = "";
  try {
    for await (const chunk of reply.setEncoding("utf8")) {
      text += chunk;
      if (text.length > MAX_REFUSAL_LENGTH) break;
    }
  } catch {
    // The status says enough.
  }
  const problem = parseJson(text);
  const detail = isJsonObject(problem) && typeof problem.detail === "string" && problem.detail;
  if (status === 429 || status >= 500)
    return new GestaltError("unavailable", detail || `it answered HTTP ${status}`);
  if (!detail) return new GestaltError("unknown", `it answered HTTP ${status}; is it gestaltd?`);
  return new GestaltError(status === 401 ? "unauthenticated" : "failed_precondition", detail);
}
