import { afterAll, beforeAll } from "vitest";
import { freePort, ServiceProcess } from "./service-process.js";

/** For every process that loads an AWS SDK, so that it never looks for a machine's own identity. */
export const AWS_TEST_ENV = { AWS_EC2_METADATA_DISABLED: "true" };

/** moto's stand-in for AWS, which serves every service on one loopback port. */
export class Moto {
  endpoint = "";
  readonly #process = new ServiceProcess();

  /** What an AWS provider's config needs to reach it. It accepts any keys. */
  get config() {
    const keys = { accessKeyId: "dummy-key-id", secretAccessKey: "dummy-secret-key" };
    return { region: "us-east-1", endpoint: this.endpoint, ...keys };
  }

  /** The same, for a client of an AWS SDK. */
  get clientConfig() {
    const { region, endpoint, ...credentials } = this.config;
    return { region, endpoint, credentials };
  }

  /** `env` has words of the form NAME=value. */
  async start(env: readonly string[] = []): Promise<void> {
    const port = await freePort();
    this.endpoint = `http://127.0.0.1:${port}`;
    await this.#process.start(
      ["env", ...env, "moto_server", "-H", "127.0.0.1", "-p", String(port)],
      async () => {
        await (await fetch(`${this.endpoint}/moto-api/`)).arrayBuffer();
      },
    );
  }

  dispose(): Promise<void> {
    return this.#process.dispose();
  }
}

/** One server for all the tests of a suite that needs MOTO. */
export function sharedMoto(): Moto {
  const moto = new Moto();
  beforeAll(() => moto.start(), 90_000);
  afterAll(() => moto.dispose());
  return moto;
}
