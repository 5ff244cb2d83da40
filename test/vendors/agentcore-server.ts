import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { json } from "node:stream/consumers";
import { crc32 } from "node:zlib";
import { Machines } from "./machines.js";

export const ARN = "arn:aws:bedrock-agentcore:us-west-2:123456789012:runtime/test-0123456789";

/** AgentCore's two calls on loopback, with the paths, limits and event stream of its API reference. */
export class AgentCoreServer {
  readonly machines: Machines;
  /** The access key that began each session that is running. */
  readonly sessions = new Map<string, string>();
  readonly commands: string[] = [];
  url = "";
  readonly #server = createServer((request, response) => void this.#serve(request, response));

  constructor(folder: string) {
    this.machines = new Machines(folder);
  }

  async start() {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${Object(this.#server.address()).port}`;
  }

  stop() {
    for (const id of this.machines.ids()) this.machines.remove(id);
    this.#server.close().closeAllConnections();
  }

  async #serve(request: IncomingMessage, response: ServerResponse) {
    const refuse = (status: number, type: string, message: string) =>
      response.writeHead(status, { "x-amzn-errortype": type }).end(JSON.stringify({ message }));
    const { authorization = "", "x-amzn-bedrock-agentcore-runtime-session-id": id } =
      request.headers;
    const [, key = ""] =
      /Credential=(\w+)\/\d+\/us-west-2\/bedrock-agentcore\//.exec(authorization) ?? [];
    const { command = "", timeout } = Object(await json(request));
    const at = `/runtimes/${encodeURIComponent(ARN)}`;
    if (!key.startsWith("DUMMY")) return refuse(403, "AccessDeniedException", "unknown key");
    if (typeof id !== "string" || id.length < 33)
      return refuse(400, "ValidationException", "session");
    if ((this.sessions.get(id) ?? key) !== key)
      return refuse(403, "AccessDeniedException", "not yours");

    if (request.url === `${at}/stopruntimesession`) {
      if (!this.sessions.delete(id)) return refuse(404, "ResourceNotFoundException", "no session");
      this.machines.remove(id);
      return response.end("{}");
    }
    if (request.url !== `${at}/commands`)
      return refuse(404, "ResourceNotFoundException", "no runtime");
    if (command.length < 1 || command.length > 65_536 || timeout < 1 || timeout > 3600)
      return refuse(400, "ValidationException", "command or timeout");
    this.sessions.set(id, key);
    this.commands.push(command);
    this.machines.make(id);
    response.writeHead(200, { "content-type": "application/vnd.amazon.eventstream" });
    response.write(eventOf({ contentStart: {} }));
    const { stdout, stderr, exitCode } = await this.machines.run(id, command);
    response.write(eventOf({ contentDelta: { stdout: stdout.slice(0, 5), stderr } }));
    response.write(eventOf({ contentDelta: { stdout: stdout.slice(5) } }));
    return response.end(eventOf({ contentStop: { exitCode, status: "COMPLETED" } }));
  }
}

function eventOf(chunk: object): Buffer {
  const word = (value: number) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");
  const fields = {
    ":message-type": "event",
    ":event-type": "chunk",
    ":content-type": "application/json",
  };
  const headers = Buffer.concat(
    Object.entries(fields).flatMap(([name, value]) =>
      [[name.length], name, [7, 0, value.length], value].map((part) => Buffer.from(part)),
    ),
  );
  const body = Buffer.from(JSON.stringify(chunk));
  const prelude = Buffer.concat([word(headers.length + body.length + 16), word(headers.length)]);
  const message = Buffer.concat([prelude, word(crc32(prelude)), headers, body]);
  return Buffer.concat([message, word(crc32(message))]);
}
