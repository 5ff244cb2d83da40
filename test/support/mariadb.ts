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
    if (this.port === 0) {
      await this.process.run(["mkdir", "data"]);
      this.port = await freePort();
    }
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
    await this.process.start(["mariadbd", "--no-defaults", "--skip-grant-tables", ...flags], () =>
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
