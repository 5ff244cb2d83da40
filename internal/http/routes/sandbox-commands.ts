import type { Readable } from "node:stream";
import * as shapes from "../../../sdk/client/schemas/sandboxes.js";
import { GestaltError, hasCode } from "../../../sdk/errors.js";
import type { Principal } from "../../identity/caller.js";
import { commandEvents } from "../command-events.js";
import type { EventStreams } from "../event-stream.js";
import { parseBody } from "../json-body.js";
import { shownError } from "../problems.js";
import { type Exchange, json, type Route, route } from "../route.js";
import { bodyOf, closeSignal, liftDeadline } from "../streamed-body.js";
import type { Services } from "./services.js";

const access = "subject-or-narrowed";
const path = "/sandboxes/{sandboxId}";
/** Asking whether a reader may still use a sandbox reads the store, so it is not done for each chunk. */
const CONFIRM_MS = 500;
/** A hang-up waits behind input that the command has not read, and only a write finds it out. */
const PIPE_KEEP_ALIVE_MS = 500;

const EVENTS = {
  "text/event-stream": { ...shapes.commandEvent, description: "The data of each event, as JSON." },
};

/** A caller who hangs up kills their command. */
export function sandboxCommandRoutes(services: Services, streams: EventStreams): Route[] {
  const { sandboxes, schemas, config, telemetry } = services;
  const { maxBodyBytes } = config.limits;

  function stream(
    exchange: Exchange,
    id: string,
    command: shapes.NewCommand,
    stdin?: AsyncIterable<Uint8Array>,
  ) {
    const { caller, request } = exchange;
    let confirmedAt = performance.now();
    async function confirm(reader: Principal) {
      if (performance.now() - confirmedAt < CONFIRM_MS) return;
      confirmedAt = performance.now();
      await sandboxes.confirmStream({ ...caller, ...reader }, id).catch((error) => {
        if (!hasCode(error, "not_found")) throw error;
        throw new GestaltError("permission_denied", "the reader may no longer use the sandbox");
      });
    }
    return streams.send(exchange, {
      keepAliveMs: stdin && PIPE_KEEP_ALIVE_MS,
      async open(signal) {
        const frames = await sandboxes.stream(caller, id, command, { signal, stdin });
        const shown = (thrown: unknown) => {
          signal.throwIfAborted();
          return shownError(thrown, request.id, telemetry.log, maxBodyBytes);
        };
        return { batches: commandEvents(frames, shown), confirm };
      },
    });
  }

  function commandIn(line: Buffer): shapes.NewCommand {
    const value = parseBody(line, undefined) ?? {};
    schemas.check(shapes.newCommand, value, "json");
    // The check has proved it.
    const command = value as shapes.NewCommand;
    if (command.stdin === undefined && !command.background) return command;
    const field = command.background ? "background" : "stdin";
    throw new GestaltError("invalid_argument", `field "${field}" cannot go with piped input`);
  }

  return [
    route(
      {
        method: "POST",
        path: `${path}/exec`,
        id: "execInSandbox",
        access,
        summary: "Run a command, and wait for its result",
        body: shapes.newCommand,
        replies: json(shapes.commandResult),
      },
      ({ caller, params, body, reply }) =>
        sandboxes.exec(caller, params.sandboxId, body, closeSignal(reply.raw)),
    ),
    route(
      {
        method: "POST",
        path: `${path}/run`,
        id: "runInSandbox",
        access,
        summary: "Run Node, Python or shell code, and wait for its result",
        body: shapes.newRun,
        replies: json(shapes.commandResult),
      },
      ({ caller, params, body, reply }) =>
        sandboxes.run(caller, params.sandboxId, body, closeSignal(reply.raw)),
    ),
    route(
      {
        method: "POST",
        path: `${path}/exec/stream`,
        id: "streamSandboxCommand",
        access,
        summary: "Run a command, and follow its output",
        body: shapes.newCommand,
        replies: EVENTS,
      },
      (input) => stream(input, input.params.sandboxId, input.body),
    ),
    route(
      {
        method: "POST",
        path: `${path}/exec/pipe`,
        id: "pipeSandboxCommand",
        access,
        summary: "Run a command, and stream both its input and its output",
        streamedBody: "The command as one line of JSON, and after that line its standard input.",
        replies: EVENTS,
      },
      async (input) => {
        const closed = closeSignal(input.reply.raw);
        const body = bodyOf(input.request.raw, closed);
        const command = commandIn(await takeLine(body, maxBodyBytes));
        // From here on, the command's own time-out bounds the request.
        liftDeadline(input.reply.raw, closed);
        return stream(input, input.params.sandboxId, command, body);
      },
    ),
  ];
}

/** Leaves what follows the line in the stream. */
async function takeLine(body: Readable, maxBytes: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const bytes of body.iterator({ destroyOnReturn: false })) {
    const end = bytes.indexOf("\n");
    parts.push(end < 0 ? bytes : bytes.subarray(0, end));
    size += end < 0 ? bytes.length : end;
    if (size > maxBytes) {
      throw new GestaltError(
        "too_large",
        `the body's first line is longer than ${maxBytes} bytes (server.limits.maxBodyBytes)`,
      );
    }
    if (end < 0) continue;
    body.unshift(bytes.subarray(end + 1));
    break;
  }
  return Buffer.concat(parts);
}
