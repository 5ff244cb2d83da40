import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative, resolve } from "node:path";
import { findManifest } from "../../../internal/artifacts/source.js";
import { Daemon } from "../../../internal/daemon/daemon.js";
import { loadWithSecrets } from "../../../internal/daemon/load.js";
import { portTrouble } from "../../../internal/daemon/port.js";
import { createTelemetry, printable } from "../../../internal/telemetry/index.js";
import { GestaltError, messageOf } from "../../../sdk/errors.js";
import { urlHint } from "../banner.js";
import { stopSignal, urlOf, withPort } from "../running.js";
import { Changes } from "./changes.js";
import { devConfig } from "./dev-config.js";

/** No edit of a file can mend this, so it ends the command. */
class PortError extends Error {}

/** Runs a provider in a daemon of its own, and starts that again whenever a file is saved. */
export async function dev(options: { path: string; config: string[]; port?: number }) {
  const manifest = findManifest(resolve(options.path));
  if ("failure" in manifest) throw new GestaltError("not_found", `--path ${manifest.failure}`);
  const overlays = options.config.map((file) => resolve(file));
  const stopped = stopSignal();
  const changes = await Changes.of([dirname(manifest.file), ...overlays]);
  const home = mkdtempSync(join(tmpdir(), "gestaltd-dev-"));
  let { port } = options;
  try {
    for (;;) {
      const over = Promise.race([changes.next(), stopped]);
      try {
        port = await serveUntil(over, [...devConfig(home, manifest.file), ...overlays], port);
      } catch (error) {
        if (error instanceof PortError) throw error;
        const lines = messageOf(error).split("\n").map(printable);
        console.error(`\n${lines.join("\n")}\n\nNot serving. Save a file to try again.`);
      }
      const changed = await over;
      if (changed === undefined) return;
      console.error(`\n${printable(relative(process.cwd(), changed))} changed; reloading`);
    }
  } finally {
    await changes.close();
    rmSync(home, { recursive: true, force: true });
  }
}

/** Gives the port that it took, so that `--port 0` stays the same port across reloads. */
async function serveUntil(
  over: Promise<unknown>,
  files: string[],
  wantedPort: number | undefined,
): Promise<number | undefined> {
  const { env } = process;
  const deployment = withPort(await loadWithSecrets(files, { env }), wantedPort);
  const trouble = await portTrouble(deployment.config.server.public);
  if (trouble) throw new PortError(trouble);

  const telemetry = createTelemetry(deployment.config);
  const daemon = new Daemon(deployment, telemetry, env);
  try {
    const port = await Promise.race([startWhole(daemon), over.then(() => undefined)]);
    if (port === undefined) return wantedPort;
    const url = urlOf(deployment.config.server.public, port);
    await telemetry.flush();
    const lines = [`gestaltd is ready at ${url}`, ...urlHint(url).map((line) => `  ${line}`)];
    console.error(
      `\n${lines.join("\n")}\nIt reloads on save. Ctrl-C stops it and deletes its data.`,
    );
    await over;
    return port;
  } finally {
    await daemon.stop();
    await telemetry.close();
  }
}

/** A daemon serves without a plugin that fails, but here that plugin is the point. */
async function startWhole(daemon: Daemon): Promise<number> {
  const port = await daemon.start();
  for (const { error } of await daemon.firstStarts()) if (error) throw error;
  return port;
}
