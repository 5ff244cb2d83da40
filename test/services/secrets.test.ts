import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { createServer } from "node:tls";
import {
  CreateSecretCommand,
  DeleteSecretCommand,
  PutSecretValueCommand,
  SecretsManagerClient,
} from "@aws-sdk/client-secrets-manager";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { provider as aws } from "../../providers/secrets/aws/provider.js";
import { fieldOf } from "../../providers/secrets/exchange.js";
import { provider as vault } from "../../providers/secrets/vault/provider.js";
import type { JsonObject } from "../../sdk/json.js";
import { secretsContract, startProvider } from "../../sdk/testing/index.js";
import { AZURE_TOKEN, azureSecrets, googleSecrets } from "../support/cloud-secrets.js";
import { daemonForTest } from "../support/daemon.js";
import { AWS_TEST_ENV, sharedMoto } from "../support/moto.js";
import { describeNeeding, MOTO, OPENBAO, program } from "../support/needs.js";
import { DENIED, readerOf, STORED } from "../support/secrets-service.js";
import { freePort, ServiceProcess } from "../support/service-process.js";
import { sharedUpstream } from "../support/upstream-server.js";

const OPENSSL = program("OpenSSL", "1.1.1", ["openssl", "version"]);
const NO_METADATA = { ...AWS_TEST_ENV, METADATA_SERVER_DETECTION: "none" };

/** A daemon whose encryption key is a secret of the entry. */
function daemonWith(source: string, config: JsonObject, entryEnv = {}, env = {}) {
  const held = { source, config, env: { ...NO_METADATA, ...entryEnv } };
  return daemonForTest({
    env,
    overlay: {
      server: { encryptionKey: { secret: { provider: "held", name: "api-key" } } },
      providers: { secrets: { held }, cache: null },
      plugins: { notes: null, httpbin: null },
    },
  });
}

async function expectBoot(...entry: Parameters<typeof daemonWith>) {
  const daemon = await daemonWith(...entry).start();
  expect((await fetch(`${daemon.url}/ready`)).status).toBe(200);
  expect(daemon.stderr + JSON.stringify(daemon.logs())).not.toContain(STORED["api-key"]);
}

describeNeeding("secrets/vault", [OPENBAO], () => {
  const bao = new ServiceProcess();
  const config = { address: "", token: "" };
  const ROOT = "dummy-root-token";

  async function send(method: string, path: string, body?: object): Promise<unknown> {
    const init = { method, headers: { "x-vault-token": ROOT }, body: JSON.stringify(body) };
    const response = await fetch(`${config.address}/v1/${path}`, init);
    const text = await response.text();
    if (!response.ok) throw new Error(`${path}: ${text}`);
    return text && JSON.parse(text);
  }
  const put = (path: string, value: string) => send("POST", path, { data: { value } });

  beforeAll(async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    config.address = `http://${listen}`;
    const flags = [`-dev-listen-address=${listen}`, `-dev-root-token-id=${ROOT}`];
    await bao.start(["bao", "server", "-dev", ...flags], () => put(`secret/data/${DENIED}`, "x"));
    for (const [name, value] of Object.entries(STORED)) await put(`secret/data/${name}`, value);
    const policy = `path "secret/data/*" { capabilities = ["read"] }
      path "secret/data/${DENIED}" { capabilities = ["deny"] }`;
    await send("PUT", "sys/policies/acl/reader", { policy });
    const created = await send("POST", "auth/token/create", { policies: ["reader"] });
    config.token = String(fieldOf(created, "auth", "client_token"));
  }, 90_000);
  afterAll(() => bao.dispose());

  const start = () => startProvider(vault, config);
  for (const { name, run } of secretsContract(start, { secrets: STORED, denied: DENIED }))
    test(name, () => expect(run()).resolves.toBeUndefined());

  test("a daemon boots with its key", () => expectBoot("vault", config));

  test("a deleted and a destroyed version are told from a missing secret", async () => {
    const read = await readerOf(vault, config);
    await put("secret/data/old", "x");
    await send("DELETE", "secret/data/old");
    await expect(read("old")).rejects.toThrow("has deleted its latest version");
    await send("PUT", "secret/destroy/old", { versions: [1] });
    await expect(read("old")).rejects.toThrow("has destroyed its latest version");
  });

  test("a namespace has its own mounts and secrets", async () => {
    await send("POST", "sys/namespaces/team", {});
    await send("POST", "team/sys/mounts/apps/kv", { type: "kv", options: { version: "2" } });
    // A new engine refuses writes for a moment.
    await expect
      .poll(() => put("team/apps/kv/data/a/b%3Fc", "ours"), { timeout: 10_000 })
      .toBeTruthy();
    const asRoot = { ...config, token: ROOT, mountPath: "apps/kv" };
    expect(await (await readerOf(vault, { ...asRoot, namespace: "team" }))("a/b?c")).toBe("ours");
    await expect((await readerOf(vault, asRoot))("a/b?c")).rejects.toThrow("no such KV 2 engine");
  });

  test("a sealed server is unavailable", async () => {
    await send("PUT", "sys/seal");
    await expect((await readerOf(vault, config))("pem")).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringContaining("may be sealed (see address)"),
    });
  });
});

describeNeeding("secrets/aws", [MOTO], () => {
  const moto = sharedMoto();
  // AWS stores no empty value.
  const { empty: _, ...secrets } = STORED;
  let client: SecretsManagerClient;
  const create = (Name: string, value: string | Uint8Array) =>
    client.send(
      new CreateSecretCommand({
        Name,
        ...(typeof value === "string" ? { SecretString: value } : { SecretBinary: value }),
      }),
    );

  beforeAll(async () => {
    client = new SecretsManagerClient(moto.clientConfig);
    for (const [name, value] of Object.entries(secrets)) await create(name, value);
  }, 60_000);
  afterAll(() => client.destroy());

  for (const { name, run } of secretsContract(() => startProvider(aws, moto.config), { secrets }))
    test(name, () => expect(run()).resolves.toBeUndefined());

  test("a daemon boots with its key, and credentials from the entry's env", () => {
    const { accessKeyId, secretAccessKey, ...config } = moto.config;
    const env = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey };
    return expectBoot("aws", config, env);
  });

  test("a binary value is given only if it is text", async () => {
    const read = await readerOf(aws, moto.config);
    const { ARN = "" } = await create("app/text", Buffer.from("\ufefftwö"));
    await create("app/bytes", Buffer.from([0xff, 0xfe]));
    expect(await read(ARN)).toBe("\ufefftwö");
    await expect(read("app/bytes")).rejects.toThrow("is binary");
  });

  test("a stage picks the version, until the secret is marked for deletion", async () => {
    const read = await readerOf(aws, { ...moto.config, versionStage: "AWSPREVIOUS" });
    await create("rotated", "first");
    await client.send(new PutSecretValueCommand({ SecretId: "rotated", SecretString: "second" }));
    expect(await read("rotated")).toBe("first");
    await client.send(new DeleteSecretCommand({ SecretId: "rotated" }));
    await expect(read("rotated")).rejects.toThrow("has marked it for deletion");
  });
});

describe("secrets/google", () => {
  const google = googleSecrets();
  const server = sharedUpstream(google.respond);

  test("a daemon boots with its key", () => expectBoot("google", google.config(server.url)));

  test("a start without credentials says so", async () => {
    const { credentials: _, ...config } = google.config(server.url);
    const daemon = daemonWith("google", config, { GOOGLE_APPLICATION_CREDENTIALS: "absent.json" });
    await expect(daemon.start()).rejects.toThrow(
      /server\.encryptionKey.* is not allowed to read: .* none were found/,
    );
  });
});

describeNeeding("secrets/azure", [OPENSSL], () => {
  const keyVault = sharedUpstream(azureSecrets);
  /** A stand-in for Microsoft Entra's client credentials grant. */
  const entra = sharedUpstream(({ method, headers, text }) => {
    const tenant = `https://${headers.host}/tenant-1`;
    if (method === "GET") {
      const endpoints = {
        authorization_endpoint: `${tenant}/oauth2/v2.0/authorize`,
        token_endpoint: `${tenant}/oauth2/v2.0/token`,
      };
      return { body: { ...endpoints, issuer: `${tenant}/v2.0`, jwks_uri: `${tenant}/keys` } };
    }
    if (new URLSearchParams(text).get("client_secret") === "dummy-client-secret")
      return { body: { token_type: "Bearer", expires_in: 3599, access_token: AZURE_TOKEN } };
    return {
      status: 401,
      body: { error: "invalid_client", error_description: "AADSTS7000215: Invalid secret." },
    };
  });

  /** The SDK logs in only over TLS. */
  async function entryWith(clientSecret: string): Promise<Parameters<typeof daemonWith>> {
    const tools = new ServiceProcess();
    onTestFinished(() => tools.dispose());
    await tools.run([
      "openssl",
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"],
      ...["-subj", "/CN=entra", "-addext", "subjectAltName=IP:127.0.0.1", "-days", "1"],
      ...["-keyout", "key.pem", "-out", "cert.pem"],
    ]);
    const [cert, key] = [join(tools.folder, "cert.pem"), join(tools.folder, "key.pem")];
    const front = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (outer) => {
      const inner = connect(Number(new URL(entra.url).port), "127.0.0.1");
      outer.on("error", () => inner.destroy()).pipe(inner);
      inner.on("error", () => outer.destroy()).pipe(outer);
    });
    await once(front.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void front.close());
    const config = {
      ...{ vaultUrl: keyVault.url, verifyChallengeResource: false },
      ...{ tenantId: "tenant-1", clientId: "dummy-client", clientSecret },
      authorityHost: `https://127.0.0.1:${fieldOf(front.address(), "port")}`,
    };
    return ["azure", config, {}, { NODE_EXTRA_CA_CERTS: cert }];
  }

  test("a daemon boots with its key, as a service principal", async () =>
    expectBoot(...(await entryWith("dummy-client-secret"))));

  test("a refused login is reported by its code", async () => {
    await expect(daemonWith(...(await entryWith("dummy-wrong"))).start()).rejects.toThrow(
      "failed with AADSTS7000215 (see tenantId, clientId and clientSecret)",
    );
  });
});
