import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { type Language, type Trial, timed, wrong } from "./trial.js";

/** Each answers with its argument, on a free port, which it writes to the file `port`. */
const SERVERS = {
  node: {
    name: "node",
    check: "command -v node",
    argv: [
      "node",
      "-e",
      `const server = require("http").createServer((_, reply) => reply.end(process.argv[1]));
server.listen(0, "127.0.0.1", () => require("fs").writeFileSync("port", "" + server.address().port));`,
    ],
  },
  python: {
    name: "python3",
    check: "command -v python3",
    argv: [
      "python3",
      "-c",
      `import http.server, pathlib, socketserver, sys
pathlib.Path("index.html").write_text(sys.argv[1])
server = socketserver.TCPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler)
pathlib.Path("port").write_text(str(server.server_address[1]))
server.serve_forever()`,
    ],
  },
};
const AWAIT_PORT = "until [ -s port ]; do sleep 0.01; done; cat port";

/** Times a web server from its launch until its page has come through the tunnel of a port's URL. */
export async function launchPreview(trial: Trial, language?: Language) {
  const { service, caller, id } = trial;
  const { name: tool, argv } = await trial.find(SERVERS, language);
  const page = `page-${randomUUID()}`;
  const { ms } = await timed(async () => {
    await trial.run("the server", { argv: [...argv, page], background: true });
    const port = Number(await trial.run("waiting for the server", { command: AWAIT_PORT }));
    const { token } = await service.exposePort(caller, id, port);
    if ((await fetchPage(trial, token, page.length)) !== page)
      throw wrong("the port gave the wrong page");
  });
  return { ms, tool };
}

async function fetchPage({ service, signal }: Trial, token: string, mostLength: number) {
  const socket = await service.connect(token);
  try {
    const request = get({ createConnection: () => socket, signal }).on("error", () => {});
    const response: IncomingMessage = (await once(request, "response"))[0];
    let page = "";
    for await (const text of response.setEncoding("utf8")) {
      page += text;
      if (page.length > mostLength) break;
    }
    return page;
  } finally {
    socket.destroy();
  }
}
