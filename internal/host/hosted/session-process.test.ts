import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import { expect, onTestFinished, test, vi } from "vitest";
import { GestaltError } from "../../../sdk/errors.js";
import {
  PluginRuntimeEgressMode as EgressMode,
  PluginRuntimeProvider,
  PluginRuntimeSupportSchema,
} from "../../../sdk/gen/gestalt/provider/v1/runtime_pb.js";
import { createClient, type Handlers, implement } from "../../../sdk/rpc/index.js";
import { refusal, supportOf } from "./profile.js";
import { SessionProcess } from "./session-process.js";
import { SessionRecords } from "./sessions.js";

const HOUR = 3_600_000;
const LIMITS = { startupTimeoutMs: 120_000, healthCheckIntervalMs: 30_000, drainTimeoutMs: 60_000 };
const ENTRY = { kind: "plugin", name: "p", egress: {}, execution: { metadata: {} } };

function launch(handlers: Handlers<typeof PluginRuntimeProvider>) {
  const stops: string[] = [];
  const { unary } = implement(PluginRuntimeProvider, {
    startSession: () => ({ id: "s", state: "ready" }),
    bindHostService: () => ({}),
    startPlugin: () => ({ dialTarget: "tcp://127.0.0.1:1" }),
    getSession: () => new Promise(() => {}),
    stopSession: ({ sessionId }) => stops.push(sessionId) && {},
    ...handlers,
  });
  const channel = { unary: ({ path }, request, options) => unary.get(path)(request, options) };
  const [sessions, closing, revoke] = [new SessionRecords(), new AbortController(), vi.fn()];
  const process = new SessionProcess(
    {
      ...{ provider: { entry: ENTRY }, limits: LIMITS, onOutput() {} },
      ...{ variables: { A: "/a.sock" }, bindings: [{ variables: ["A"], services: [] }] },
      output: { mask: (text) => text, handed: { add() {} } },
    },
    { command: "c", args: [], env: {} },
    {
      ...{ sessions, label: "the runtime", closing: closing.signal },
      client: createClient(PluginRuntimeProvider, channel),
      relay: { target: "tcp://127.0.0.1:2", grant: () => ({ token: "t", revoke }) },
    },
  );
  onTestFinished(() => process.stop(0).then(() => closing.abort()));
  return { process, sessions, stops, revoke, listening: process.listening(closing.signal) };
}

function useFakeTime() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date"], now: HOUR });
  onTestFinished(() => void vi.useRealTimers());
}

test("tokens last while the runtime vouches for the session, and two minutes more", async () => {
  useFakeTime();
  let answer = () => {};
  const { process, listening, revoke } = launch({
    getSession: () => new Promise((resolve) => (answer = () => resolve({ state: "running" }))),
  });
  await listening;
  await vi.advanceTimersByTimeAsync(100_000);
  answer();
  await vi.advanceTimersByTimeAsync(0);
  await vi.advanceTimersByTimeAsync(119_000);
  expect(revoke).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1000);
  expect(revoke).toHaveBeenCalledOnce();
  expect(await process.ended).toBe("was not heard of from the runtime");
});

test.each([
  ["no limit", {}, Infinity],
  ["a recommended time", { recommendedDrainAt: 600_000, expiresAt: HOUR }, 600_000],
  ["an expiry alone", { expiresAt: HOUR }, HOUR - 180_000],
  ["a short life", { expiresAt: 20_000 }, 10_000],
  ["times that have passed", { recommendedDrainAt: -2000, expiresAt: -1000 }, 30_000],
])("a session with %s is replaced in time, and not at once", async (_name, times, afterMs) => {
  useFakeTime();
  const lifecycle = Object.fromEntries(
    Object.entries(times).map(([name, ms]) => [name, timestampFromMs(HOUR + ms)]),
  );
  const { process, listening } = launch({ startSession: () => ({ id: "s", lifecycle }) });
  await listening;
  expect(process.lifetime.drainAt).toBe(HOUR + afterMs);
});

test("a start that fails keeps the runtime's reason, and leaves no session or token", async () => {
  const { process, listening, sessions, stops, revoke } = launch({
    startPlugin: () => Promise.reject(new GestaltError("not_found", "there is no such image")),
  });
  const reason = "the runtime could not start it: there is no such image";
  await expect(listening).rejects.toThrow(reason);
  await process.stop(0);
  expect(sessions.get("s").view()).toMatchObject({ state: "failed", reason });
  expect(stops).toEqual(["s"]);
  expect(revoke).toHaveBeenCalledOnce();
});

test("a runtime that is down is told of a stop when it is back", async () => {
  const down = new GestaltError("unavailable", "down");
  const stopSession = vi.fn().mockRejectedValueOnce(down).mockRejectedValueOnce(down);
  const { process, listening } = launch({ stopSession: stopSession.mockResolvedValue({}) });
  await listening;
  await process.stop(0);
  await expect.poll(() => stopSession.mock.calls).toHaveLength(3);
});

test.each([
  [
    { canHostPlugins: false, reason: "install it" },
    undefined,
    /^cannot host providers: install it$/,
  ],
  [{ egressMode: EgressMode.CIDR }, ["example.com"], /only by address/],
  [{ egressMode: EgressMode.NONE }, [], /cannot keep the entry's policy/],
  [{ egressMode: EgressMode.NONE }, undefined, /^admitted$/],
  [{ egressMode: EgressMode.HOSTNAME }, [], /^admitted$/],
])("a runtime that says %j, for the hosts %j: %s", (said, allowedHosts, verdict) => {
  const support = supportOf(
    create(PluginRuntimeSupportSchema, { canHostPlugins: true, ...said }),
    true,
  );
  expect(refusal(support, { egress: { allowedHosts } }) ?? "admitted").toMatch(verdict);
});
