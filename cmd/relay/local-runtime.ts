import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Ajv } from "ajv";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";
import { scrubbed } from "../../internal/host/environment.js";
import { beginBackgroundWork, handshake } from "../../internal/host/handshake.js";
import type { Process } from "../../internal/host/launcher.js";
import { processOf } from "../../internal/host/local-launcher.js";
import { startGroup } from "../../internal/host/process-group.js";
import { Reaper } from "../../internal/host/reaper.js";
import { GestaltError, messageOf } from "../../sdk/errors.js";
import { Sandbox, SandboxEgress } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import {
  hostServiceVariable,
  PARENT_PID_VARIABLE,
  SOCKET_VARIABLE,
  STATE_DIR_VARIABLE,
} from "../../sdk/provider/protocol.js";
import { type Channel, createChannel, createClient, listen } from "../../sdk/rpc/index.js";
import type { Report, Settings } from "../gestalt/relay/messages.js";
import { forwarding } from "./forwarding.js";

const START_TIMEOUT_MS = 30_000;
const STOP_GRACE_MS = 5000;
/** A socket's whole path may have 103 bytes on macOS. */
const MAX_TEMP_PATH_BYTES = 60;

/** The first-party provider that makes this machine's sandboxes. After a crash, the next call starts it. */
export class LocalRuntime {
  /** Where its sandboxes' connections go, while there is a daemon. */
  daemon: Channel | undefined;
  readonly #settings: Settings;
  readonly #report: (report: Report) => void;
  readonly #sockets: string;
  readonly #reaper: Reaper;
  #process: Process | undefined;
  #channel: Promise<Channel> | undefined;
  #isStopping = false;

  constructor(settings: Settings, report: (report: Report) => void) {
    const temp = Buffer.byteLength(tmpdir()) <= MAX_TEMP_PATH_BYTES ? tmpdir() : "/tmp";
    this.#settings = settings;
    this.#report = report;
    this.#sockets = mkdtempSync(join(temp, "gestalt-relay-"));
    this.#reaper = new Reaper(this.#sockets);
  }

  async start(): Promise<void> {
    const { runtime, stateFolder } = this.#settings;
    checkConfig(this.#settings);
    const daemon = async () => {
      if (this.daemon) return this.daemon;
      throw new GestaltError("unavailable", "the relay is not connected to the daemon");
    };
    await listen(join(this.#sockets, "egress.sock"), [forwarding(SandboxEgress, daemon)]);
    const client = createClient(Sandbox, await this.channel());
    const options = { deadline: Date.now() + START_TIMEOUT_MS };
    const { unavailable } = await client.getCapabilities({}, options);
    if (unavailable) {
      this.#report({ kind: "warning", text: `${runtime} cannot make sandboxes: ${unavailable}` });
      return;
    }
    const { length } = (await client.list({}, options)).sandboxes;
    const held = `${length} ${length === 1 ? "sandbox" : "sandboxes"}`;
    this.#report({ kind: "news", text: `${runtime} is ready, with ${held} in ${stateFolder}` });
  }

  channel(): Promise<Channel> {
    this.#channel ??= this.#launch();
    return this.#channel;
  }

  async stop(): Promise<void> {
    this.#isStopping = true;
    await this.#process?.stop(STOP_GRACE_MS);
    await this.#reaper.close();
    rmSync(this.#sockets, { recursive: true, force: true });
  }

  async #launch(): Promise<Channel> {
    const { runtime: name, runtimeConfig: config, stateFolder } = this.#settings;
    if (this.#isStopping) throw new GestaltError("unavailable", "the relay is stopping");
    const socketPath = join(this.#sockets, "provider.sock");
    rmSync(socketPath, { force: true });
    const main = join(PACKAGE_ROOT, "dist/providers/runtime", name, "main.js");
    const env = {
      ...scrubbed(process.env),
      ...{ HOME: this.#sockets, TMPDIR: this.#sockets },
      [SOCKET_VARIABLE]: socketPath,
      [PARENT_PID_VARIABLE]: String(process.pid),
      [STATE_DIR_VARIABLE]: join(stateFolder, name),
      [hostServiceVariable("SANDBOX_EGRESS")]: join(this.#sockets, "egress.sock"),
    };
    const command = { command: process.execPath, args: [main], directory: this.#sockets, env };
    const child = processOf(startGroup(command, this.#reaper), main, socketPath, {
      onOutput: (_stream, line) => this.#report({ kind: "warning", text: `${name}: ${line}` }),
    });
    const channel = createChannel(socketPath);
    let isUp = false;
    this.#process = child;
    void child.ended.then((how) => {
      channel.close();
      this.#channel = undefined;
      if (isUp && !this.#isStopping)
        this.#report({ kind: "warning", text: `${name} ${how}; the next call starts it again` });
    });
    try {
      const signal = AbortSignal.timeout(START_TIMEOUT_MS);
      await child.listening(signal);
      await handshake({ kind: "runtime", name, config }, channel, { signal });
      await beginBackgroundWork(channel, { signal });
      isUp = true;
      return channel;
    } catch (error) {
      await child.stop(0);
      throw new GestaltError("unavailable", `${name} cannot start: ${messageOf(error)}`);
    }
  }
}

/** A provider trusts its config to fit its schema. */
function checkConfig({ runtime, runtimeConfig }: Settings): void {
  const file = join(PACKAGE_ROOT, "providers/runtime", runtime, "config.schema.json");
  const fits = new Ajv({ strict: false }).compile(JSON.parse(readFileSync(file, "utf8")));
  const [error] = fits(runtimeConfig) ? [] : (fits.errors ?? []);
  if (!error) return;
  const { instancePath, params, message } = error;
  const field = [...instancePath.split("/").slice(1), params.additionalProperty].filter(Boolean);
  const fault = params.additionalProperty ? `is not a setting of ${runtime}` : message;
  throw new Error(`--runtime-config: field "${field.join(".")}" ${fault}`);
}
