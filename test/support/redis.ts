import { readFileSync } from "node:fs";
import { join } from "node:path";
import { freePort, ServiceProcess } from "./service-process.js";

/** A real Redis on loopback, which saves nothing. Restarts keep its ports. */
export class Redis {
  readonly process = new ServiceProcess();
  port = 0;
  #tlsPort = 0;

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  /** Before `start`: adds a TLS port. One certificate, for localhost, is every party's. */
  async withTls(): Promise<{ port: number; cert: string; key: string }> {
    await this.process.run([
      "openssl",
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
      ...["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost", "-days", "1"],
      ...["-keyout", "key.pem", "-out", "cert.pem"],
    ]);
    this.#tlsPort = await freePort();
    const read = (name: string) => readFileSync(join(this.process.folder, name), "utf8");
    return { port: this.#tlsPort, cert: read("cert.pem"), key: read("key.pem") };
  }

  /** `flags` are the settings of redis.conf, as in `--requirepass secret`. */
  async start(...flags: string[]): Promise<this> {
    this.port ||= await freePort();
    const tls = [
      ...["--tls-port", String(this.#tlsPort), "--tls-auth-clients", "optional"],
      ...["--tls-cert-file", "cert.pem", "--tls-key-file", "key.pem"],
      ...["--tls-ca-cert-file", "cert.pem"],
    ];
    const listen = ["--bind", "127.0.0.1", "--port", String(this.port), "--save", ""];
    await this.process.start(
      ["redis-server", ...listen, ...(this.#tlsPort ? tls : []), ...flags],
      () => this.command("PING"),
    );
    return this;
  }

  /** What redis-cli prints for these arguments. A refusal is printed too. */
  async command(...args: string[]): Promise<string> {
    return (await this.process.run(["redis-cli", "-p", String(this.port), ...args])).trim();
  }

  stop(): Promise<void> {
    return this.process.stop("SIGKILL");
  }

  dispose(): Promise<void> {
    return this.process.dispose();
  }
}
