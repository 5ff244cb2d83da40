import { Client, Connection } from "@temporalio/client";
import { freePort, ServiceProcess } from "./service-process.js";

/** Temporal's real development server on loopback. Restarts keep its port and its data. */
export class Temporal {
  readonly process = new ServiceProcess();
  #port = 0;
  #client: Client | undefined;

  get address(): string {
    return `127.0.0.1:${this.#port}`;
  }

  get client(): Client {
    this.#client ??= new Client({
      connection: Connection.lazy({
        address: this.address,
        interceptors: [],
        channelArgs: {
          "grpc.initial_reconnect_backoff_ms": 100,
          "grpc.max_reconnect_backoff_ms": 100,
        },
      }),
    });
    return this.#client;
  }

  async start(): Promise<this> {
    this.#port ||= await freePort();
    await this.process.start(
      [
        // The server would otherwise ask temporal.io for its latest version.
        ...(["env", "TEMPORAL_VERSION_CHECK_DISABLED=1"] as const),
        ...["temporal", "server", "start-dev", "--headless", "--log-level", "error"],
        ...["--ip", "127.0.0.1", "--port", String(this.#port), "--db-filename", "temporal.db"],
        ...["--sqlite-pragma", "journal_mode=wal", "--sqlite-pragma", "synchronous=off"],
        ...["--dynamic-config-value", "frontend.enableServerVersionCheck=false"],
      ],
      () => this.client.workflowService.describeNamespace({ namespace: "default" }),
    );
    return this;
  }

  stop(): Promise<void> {
    return this.process.stop("SIGKILL");
  }

  async dispose(): Promise<void> {
    await this.#client?.connection.close();
    await this.process.dispose();
  }
}
