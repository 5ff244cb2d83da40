import { once } from "node:events";
import { connect, type Socket } from "node:net";
import driver from "tedious";
import type { SqlServerDsn } from "./dsn.js";
import type { Parameter, Statement } from "./sqlserver-statements.js";

/** The driver would send the password in the clear to a server that declines to encrypt. */
class EncryptedConnection extends driver.Connection {
  override sendLogin7Packet(): void {
    if (!this.messageIo.tlsNegotiationComplete) {
      throw new Error("it offers no encryption; set that up, or write encrypt=disable");
    }
    super.sendLogin7Packet();
  }
}

/** One session, with promises and plain errors. */
export class SqlServerClient {
  readonly #connection: driver.Connection;

  /**
   * A login may take several sockets: Azure redirects it, and the driver repeats one that fails
   * with a transient error. So `lifeline` is never connected. It and the session end together.
   */
  static async open(dsn: SqlServerDsn, lifeline: Socket, timeoutMs: number) {
    const { host, port, user, password, database, encrypt, ca, certificateName } = dsn;
    const ended = new AbortController();
    lifeline.once("close", () => ended.abort());
    const Connection = encrypt === true ? EncryptedConnection : driver.Connection;
    const connection = new Connection({
      server: host,
      authentication: { type: "default", options: { userName: user, password } },
      options: {
        ...{ port, database, encrypt },
        appName: dsn.appName,
        trustServerCertificate: dsn.trustsAnyCertificate,
        cryptoCredentialsDetails: ca === undefined ? {} : { ca },
        ...(certificateName && { serverName: certificateName }),
        // The caller's deadline comes first.
        connectTimeout: 2 * timeoutMs,
        requestTimeout: 0,
        async connector(to = { host, port }) {
          ended.signal.throwIfAborted();
          const socket = connect({ host: to.host, port: to.port, noDelay: true });
          socket.on("error", () => {});
          ended.signal.addEventListener("abort", () => socket.destroy(new Error("it was closed")));
          await once(socket, "connect");
          return socket;
        },
      },
    });
    connection.on("error", () => lifeline.destroy());
    connection.on("end", () => lifeline.destroy());
    // The driver keeps only the last, and "Login failed" follows the one that says why.
    const refusals = new Set<string>();
    const note = ({ message }: { message: string }) => void refusals.add(message);
    connection.on("errorMessage", note);
    await new Promise<void>((resolve, reject) =>
      connection.connect((error) => {
        if (!error) resolve();
        else reject(refusals.size > 0 ? new Error([...refusals].join(" ")) : rootOf(error));
      }),
    );
    connection.removeListener("errorMessage", note);
    return new SqlServerClient(connection);
  }

  private constructor(connection: driver.Connection) {
    this.#connection = connection;
  }

  /** Without parameters it is a batch, the only request whose settings and transaction outlast it. */
  rows<Row extends unknown[]>({ sql, parameters }: Statement): Promise<Row[]> {
    return new Promise((resolve, reject) => {
      const rows: Row[] = [];
      const request = new driver.Request(sql, (error) =>
        error ? reject(rootOf(error)) : resolve(rows),
      );
      request.on("row", (columns) => {
        rows.push(columns.map(({ value }: { value: unknown }) => value));
      });
      for (const [name, value] of Object.entries(parameters ?? {})) bind(request, name, value);
      if (parameters) this.#connection.execSql(request);
      else this.#connection.execSqlBatch(request);
    });
  }

  close(): void {
    this.#connection.close();
  }
}

/** The server's number for an error. */
export function numberOf(error: unknown): number | undefined {
  return error instanceof driver.RequestError ? error.number : undefined;
}

function bind(request: driver.Request, name: string, value: Parameter): void {
  const { BigInt: Integer, NVarChar, VarBinary } = driver.TYPES;
  if (typeof value === "number") request.addParameter(name, Integer, value);
  else if (typeof value === "string")
    request.addParameter(name, NVarChar, value, { length: Infinity });
  else request.addParameter(name, VarBinary, value.bytes, { length: value.size });
}

/** The driver wraps a socket's error, and joins several under an empty message. */
function rootOf(error: unknown): unknown {
  if (error instanceof AggregateError) return rootOf(error.errors[0]);
  return error instanceof Error && error.cause ? rootOf(error.cause) : error;
}
