import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { freePort, ServiceProcess } from "./service-process.js";

/** Debian keeps each version's programs here, and not on the PATH. */
const DEBIAN_VERSIONS = "/usr/lib/postgresql";

export function postgresProgram(name: string): string {
  const versions = existsSync(DEBIAN_VERSIONS) ? readdirSync(DEBIAN_VERSIONS) : [];
  const newest = Math.max(...versions.map(Number).filter(Number.isFinite));
  return newest > 0 ? join(DEBIAN_VERSIONS, String(newest), "bin", name) : name;
}

/** A real PostgreSQL on loopback, with its default durability. Restarts keep its port and data. */
export class Postgres {
  readonly process = new ServiceProcess({ unprivileged: true });
  port = 0;
  #databases = 0;

  /** `settings` are those of postgresql.conf. */
  async start(settings: Readonly<Record<string, string>> = {}): Promise<this> {
    if (this.port === 0) {
      const options = ["--auth=trust", "--username=gestalt", "--encoding=UTF8", "--no-sync"];
      await this.process.run([postgresProgram("initdb"), "--pgdata=data", ...options]);
      this.port = await freePort();
    }
    const all = { listen_addresses: "127.0.0.1", unix_socket_directories: "", ...settings };
    const flags = Object.entries({ ...all, port: this.port }).map(
      ([name, value]) => `--${name}=${value}`,
    );
    await this.process.start([postgresProgram("postgres"), "-D", "data", ...flags], () =>
      this.query("SELECT 1"),
    );
    return this;
  }

  /** Makes an empty database, and gives its DSN. */
  async newDatabase(): Promise<string> {
    const name = `test_${++this.#databases}`;
    await this.query(`CREATE DATABASE ${name}`);
    return this.#dsn(name);
  }

  async query(text: string, dsn = this.#dsn("postgres")): Promise<pg.QueryResult> {
    const client = new pg.Client({ connectionString: dsn, connectionTimeoutMillis: 5000 });
    await client.connect();
    try {
      return await client.query(text);
    } finally {
      await client.end();
    }
  }

  /** A crash stops with no checkpoint, so the next start replays the log. */
  stop(how: "cleanly" | "crash" = "cleanly"): Promise<void> {
    return this.process.stop(how === "crash" ? "SIGQUIT" : "SIGINT");
  }

  dispose(): Promise<void> {
    return this.process.dispose("SIGQUIT");
  }

  #dsn(database: string): string {
    return `postgres://gestalt:dummy-password@127.0.0.1:${this.port}/${database}`;
  }
}
