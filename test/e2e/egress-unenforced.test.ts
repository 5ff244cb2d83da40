import { expect, onTestFinished, test } from "vitest";
import { daemonForTest } from "../support/daemon.js";
import { apiOf } from "../support/http.js";
import { serveJson } from "../support/surface-rig.js";

const UNENFORCED = 'the egress policy of plugin "roamer" cannot be enforced';

const withoutBubblewrap = (requireIsolation: boolean) =>
  daemonForTest({
    sources: { roamer: "plugin:test/fixtures/roaming-plugin.ts" },
    env: { PATH: "/nonexistent" },
    overlay: {
      server: { egress: { requireIsolation } },
      providers: { agent: null, authorization: null },
      runtime: null,
      plugins: {
        notes: null,
        roamer: { source: "./roamer", egress: { allowedHosts: ["127.0.0.1"] } },
      },
    },
  });

test("a policy that cannot be enforced is a warning, and its program is given the proxy", async () => {
  const server = await serveJson((_request, response) => response.end("hello"));
  onTestFinished(server.stop);
  const daemon = await withoutBubblewrap(false).start();
  const visit = (to: string) => apiOf(daemon)("/roamer/fetch", { body: { to } });
  expect((await visit(server.url)).json).toEqual({ got: "hello" });
  expect((await visit(server.url.replace("127.0.0.1", "localhost"))).status).toBe(403);
  const { stdout } = await daemon.run(["doctor", "--port", "0"]);
  expect(stdout).toContain(`warn  ${UNENFORCED}`);
  await daemon.stop();
  const logs = daemon.logs().map(({ level, msg }) => `${level} ${msg}`);
  expect(logs).toContainEqual(expect.stringContaining(`warn ${UNENFORCED}`));
  expect(logs).toContain("info closing in good order");
});

test("with requireIsolation it keeps the daemon from starting", async () => {
  await expect(withoutBubblewrap(true).start()).rejects.toThrow(
    `server.egress.requireIsolation is set, and ${UNENFORCED}`,
  );
});
