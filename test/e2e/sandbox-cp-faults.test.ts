import { once } from "node:events";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { spawnCli } from "../support/gestalt-cli.js";
import { scratchFolder } from "../support/scratch-folder.js";

test.each(["a cut", "Ctrl-C"])("after %s, cp leaves the local file as it was", async (fault) => {
  const server = createServer((_request, response) =>
    response.writeHead(200, { "content-type": "application/octet-stream" }).write("half"),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const cwd = scratchFolder();
  writeFileSync(join(cwd, "file"), "old");
  const url = `http://127.0.0.1:${server.address().port}`;
  const { child, done } = spawnCli(url, ["sandbox", "cp", "box:file", "file"], { cwd });

  const sizes = () => readdirSync(cwd).map((name) => statSync(join(cwd, name)).size);
  await expect.poll(sizes, { timeout: 10_000 }).toContain("half".length);
  if (fault === "a cut") server.closeAllConnections();
  else child.kill("SIGINT");

  expect((await done).code).toBe(fault === "a cut" ? 1 : null);
  expect(readdirSync(cwd)).toEqual(["file"]);
  expect(readFileSync(join(cwd, "file"), "utf8")).toBe("old");
});
