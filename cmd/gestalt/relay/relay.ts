import { spawn } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { createRequire } from "node:module";
import { hostname } from "node:os";
import { dirname, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { ApiError, isLoopback, type JsonObject } from "gestaltd/client";
import { readLogin } from "../auth/stored-login.js";
import { requireChosen } from "../connection.js";
import type { Context } from "../context.js";
import { isRecord, readJsonFile } from "../json-file.js";
import { oneLine, safeJson } from "../terminal/sanitize.js";
import { UsageError } from "../usage-error.js";
import type { Report, Settings } from "./messages.js";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

interface Flags {
  name?: string;
  runtime?: Settings["runtime"];
  runtimeConfig?: string;
  stateDir?: string;
  provider?: string;
}

/** `gestalt relay`: runs the relay's program until a signal comes, and prints what it reports. */
export async function relay(context: Context, flags: Flags): Promise<void> {
  const { host } = context;
  const settings = settingsOf(context, flags);
  const url = new URL(settings.url);
  if (url.protocol === "http:" && !isLoopback(url)) {
    const text = `${url.origin} is not https, so the network can read your token and all that runs here`;
    show(context, { kind: "warning", text });
  }
  const root = dirname(createRequire(import.meta.url).resolve("gestaltd/package.json"));
  // In a group of its own, Ctrl-C does not reach it, and it stops in order when its input closes.
  const child = spawn(host.execPath, [join(root, "dist/cmd/relay/main.js")], {
    env: { ...host.env, GESTALT_API_KEY: undefined },
    stdio: ["pipe", "pipe", "inherit"],
    detached: true,
  });
  const closed = once(child, "close");
  child.stdin.on("error", () => {}).write(`${JSON.stringify(settings)}\n`);
  for (const signal of STOP_SIGNALS) host.once(signal, () => child.stdin.end());

  let failure: Error | undefined;
  for await (const line of createInterface({ input: child.stdout })) {
    const report: Report = JSON.parse(line);
    if (report.kind === "failure") failure = new Error(report.text);
    else if (report.kind === "unauthenticated")
      failure = new ApiError(401, "unauthenticated", report.text);
    else show(context, report);
  }
  const [code, signal] = await closed;
  if (failure) throw failure;
  if (code !== 0) throw new Error(`the relay's program ended with ${signal ?? `status ${code}`}`);
  show(context, {
    kind: "news",
    text: "stopped; the sandboxes' files are kept for the next start",
  });
}

function show({ terminal, format }: Context, { kind, text }: Report): void {
  const [time, level] = [new Date().toISOString(), kind === "news" ? "info" : "warn"];
  if (format === "json") terminal.out.line(safeJson({ time, level, message: text }));
  else terminal.err.line(`${time} ${oneLine(text)}`, level === "warn" ? "yellow" : undefined);
}

function settingsOf({ connection, sources, host }: Context, flags: Flags): Settings {
  const { url } = connection.server;
  const { name = defaultName(), provider } = flags;
  const token =
    connection.credential === "GESTALT_API_KEY"
      ? sources.env.GESTALT_API_KEY?.trim()
      : readLogin(sources.home, url)?.token;
  requireChosen(connection.server, sources.home, "this machine was not offered");
  // Each daemon has a folder of its own, so that none can reach another's sandboxes.
  const own = `${name}-${hash("sha256", `${url} ${provider ?? ""}`, "hex").slice(0, 12)}`;
  const states = sources.env.XDG_STATE_HOME || join(sources.home, ".local", "state");
  return {
    ...{ url, token, name, provider },
    runtime: flags.runtime ?? (host.platform === "linux" ? "bubblewrap" : "docker"),
    runtimeConfig: flags.runtimeConfig === undefined ? {} : readConfig(flags.runtimeConfig),
    stateFolder: resolve(flags.stateDir ?? join(states, "gestalt", "relay", own)),
  };
}

function defaultName(): string {
  const [label = ""] = hostname().toLowerCase().split(".");
  const name = label.replace(/[^a-z0-9_-]/g, "-").replace(/^[_-]+/, "");
  return name.slice(0, 40) || "machine";
}

function readConfig(file: string): JsonObject {
  const config = readJsonFile(file);
  if (isJsonObject(config)) return config;
  const fault = config === undefined ? "does not exist" : "must hold a JSON object";
  throw new UsageError(`--runtime-config: ${file} ${fault}`);
}

/** For a value that was parsed from JSON. */
const isJsonObject = (value: unknown): value is JsonObject => isRecord(value);
