import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** A way to the loopback server of a DSN that can stall or break, until the test ends. */
export async function faultyLink(dsn: string) {
  const url = new URL(dsn);
  const port = Number(url.port);
  const sockets = new Set<Socket>();
  /** How many more bytes pass each way. The rest are lost, and neither end is told. */
  const allowance = { requests: Infinity, answers: Infinity };
  const relay = (from: Socket, to: Socket, way: keyof typeof allowance) => {
    sockets.add(from.setNoDelay());
    from.on("error", () => {}).on("close", () => to.destroy());
    from.on("data", (bytes: Buffer) => {
      to.write(bytes.subarray(0, allowance[way]));
      allowance[way] = Math.max(0, allowance[way] - bytes.length);
    });
  };
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    relay(client, upstream, "requests");
    relay(upstream, client, "answers");
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  /** Breaks the connections that there are, and lets new ones work. */
  const reset = () => {
    for (const socket of sockets) socket.destroy();
    Object.assign(allowance, { requests: Infinity, answers: Infinity });
  };
  onTestFinished(() => {
    server.close();
    reset();
  });
  url.port = String((server.address() as AddressInfo).port);
  return { dsn: url.href, allowance, reset };
}
