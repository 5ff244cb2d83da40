import { join } from "node:path";
import mysql from "mysql2/promise";
import { freePort, ServiceProcess } from "./service-process.js";

/**
 * A real MariaDB on loopback, with its default durability. Restarts keep its port and data. It has
 * no system tables, and so takes any user and password.
 */
export class MariaDb {
  readonly process = new ServiceProcess({ unprivileged: true });
  port = 0;
  #databases = 0;

  /** `settings` are those of my.cnf. */
  async start(settings: Readonly<Record<string, string>> = {}): Promise<this> {
    const isNew = this.port === 0;
    if (isNew) this.port = await freePort();
    const { folder } = this.process;
    const all = {
      datadir: join(folder, "data"),
      socket: join(folder, "mariadb.sock"),
      tmpdir: folder,
      "bind-address": "127.0.0.1",
      "innodb-log-file-size": "32M",
      ...settings,
      port: this.port,
    };
    const flags = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
    const command = ["mariadbd", "--no-defaults", "--skip-grant-tables", ...flags] as const;
    // New data files survive a crash only after one clean shutdown.
    const bootstrap = 'mkdir data && "$@" --bootstrap </dev/null';
    if (isNew) await this.process.run(["sh", "-c", bootstrap, "sh", ...command]);
    await this.process.start(command, () => this.query("SELECT 1"));
    return this;
  }

  /** Makes an empty database, and gives its DSN. */
  async newDatabase(): Promise<string> {
    const name = `test_${++this.#databases}`;
    await this.query(`CREATE DATABASE ${name}`);
    return this.#dsn(name);
  }

  async query(sql: string, dsn = this.#dsn("")): Promise<{ rows: mysql.RowDataPacket[] }> {
    const client = await mysql.createConnection({ uri: dsn, connectTimeout: 5000 });
    try {
      const [rows] = await client.query<mysql.RowDataPacket[]>(sql);
      return { rows };
    } finally {
      await client.end();
    }
  }

  stop(how: "cleanly" | "crash" = "cleanly"): Promise<void> {
    return this.process.stop(how === "crash" ? "SIGKILL" : "SIGTERM");
  }

  dispose(): Promise<void> {
    return this.process.dispose();
  }

  #dsn(database: string): string {
    return `mysql://gestalt:dummy-password@127.0.0.1:${this.port}/${database}`;
  }
}
