import { on, once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { finished } from "node:stream/promises";

/** A browser that has come back, and waits to be told how it went. */
export interface Return {
  readonly query: URLSearchParams;
  reply(status: number, text: string): Promise<void>;
}

/** A port on this computer, to which the daemon sends a browser back. */
export interface Loopback {
  readonly port: number;
  /** Undefined once `signal` aborts. */
  next(state: string, signal: AbortSignal): Promise<Return | undefined>;
  close(): void;
}

/** Fails with the error of `listen`. */
export async function openLoopback(port = 0): Promise<Loopback> {
  const server = createServer();
  await once(server.listen(port, "127.0.0.1"), "listening");
  const address = server.address();
  return {
    port: typeof address === "object" && address ? address.port : port,
    async next(state, signal) {
      try {
        for await (const event of on(server, "request", { signal })) {
          const response: ServerResponse = event[1];
          const query = new URLSearchParams(/^\/\?(.*)/.exec(response.req.url ?? "")?.[1]);
          // Any page or program on this computer can reach the port, so only the right state counts.
          if (query.get("state") === state)
            return { query, reply: (status, text) => reply(response, status, text) };
          void reply(response, 404, "This is not the login that gestalt is waiting for.");
        }
      } catch (error) {
        if (!signal.aborted) throw error;
      }
      return undefined;
    },
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

/** A browser that has gone away changes nothing. */
async function reply(response: ServerResponse, status: number, text: string): Promise<void> {
  const headers = { "content-type": "text/plain; charset=utf-8", "cache-control": "no-store" };
  await finished(response.writeHead(status, headers).end(`${text}\n`)).catch(() => {});
}
