import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { send } from "../support/http.js";

test.each([
  ["grpc", "http"],
  ["grpc", "https"],
  ["http", "https"],
])("a %s collector at %s that never says a word holds nothing up", async (protocol, scheme) => {
  const silent = createServer((socket) => socket.on("error", () => {}).resume());
  await once(silent.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void silent.close());
  const connected = once(silent, "connection");
  const config = { protocol, endpoint: `${scheme}://127.0.0.1:${silent.address().port}` };
  const daemon = await startDaemon({
    overlay: { providers: { agent: null, telemetry: { default: { source: "otlp", config } } } },
  });
  await connected;
  expect((await send(daemon, "/api/v1/notes/echo?text=hi")).status).toBe(200);
  await daemon.stop();
  expect(daemon.exitCode).toBe(0);
  expect(daemon.logs().map(({ msg }) => msg)).toEqual(
    expect.arrayContaining(["ready", "audit", "stopping", expect.stringMatching(/^cannot export/)]),
  );
});
