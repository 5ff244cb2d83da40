import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { runtimeContract } from "gestaltd/testing";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Sandbox } from "../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { createClient } from "../../sdk/rpc/index.js";
import { Box } from "../../sdk/testing/runtime/fixture.js";
import { sharedDaemon } from "../support/daemon.js";
import { OidcServer } from "../support/oidc-server.js";
import { ONLY_SANDBOXES } from "../support/sandbox-doors.js";
import { AgentCoreServer, ARN } from "./agentcore-server.js";
import { folderForFile, start } from "./rig.js";

const folder = folderForFile();
const aws = new AgentCoreServer(join(folder, "sessions"));
const oidc = new OidcServer();
beforeAll(() => Promise.all([aws.start(), oidc.start()]));
afterAll(() => Promise.all([aws.stop(), oidc.stop()]));
const runtimeOptions = () => ({ agentRuntimeArn: ARN, endpoint: aws.url });

describe("with the operator's key", () => {
  const key = { accessKeyId: "DUMMYOPERATOR", secretAccessKey: "dummy-secret" };
  const target = () =>
    start(folder, { vendor: "agentcore", ports: false, options: { ...runtimeOptions(), ...key } });
  // The other cases differ only in the scripts that they send, which every vendor shares.
  const cases = /Destroy|NOT_FOUND|UNIMPLEMENTED|two outputs|unchanged|whole tree/;
  for (const { name, run } of runtimeContract(target, { isolated: false }))
    if (cases.test(name)) test(name, () => expect(run()).resolves.toBeUndefined());

  test("a file larger than a command may be is kept in session storage while suspended", async () => {
    const home = join(folder, "storage");
    const options = { ...runtimeOptions(), ...key, sessionStorage: true };
    const { channel, close } = await start(folder, { vendor: "agentcore", home, options });
    onTestFinished(close);
    const rpc = createClient(Sandbox, channel);
    const box = new Box(rpc, { id: "a" }, (await rpc.create({ id: "a" })).workdir);
    const bytes = createHash("shake256", { outputLength: 200_000 }).digest();
    await box.write("file", bytes);
    await rpc.suspend({ id: "a" });
    await rpc.suspend({ id: "a" });
    expect([...aws.sessions]).toEqual([]);
    await rpc.resume({ id: "a" });
    expect((await box.read("file")).equals(bytes)).toBe(true);
    await rpc.destroy({ id: "a" });
    expect(readdirSync(home)).toEqual([]);
  });

  test("no session is left running", () => expect([...aws.sessions]).toEqual([]));
});

describe("with each caller's own key", () => {
  const credentials = [{ name: "accessKeyId" }, { name: "secretAccessKey" }];
  const daemon = sharedDaemon(() => ({
    overlay: {
      plugins: {
        ...ONLY_SANDBOXES.plugins,
        aws: {
          source: "api",
          surfaces: {
            rest: { baseUrl: aws.url, operations: [{ name: "ping", method: "GET", path: "/" }] },
          },
          connections: { default: { auth: { type: "manual", credentials } } },
        },
      },
      providers: {
        ...ONLY_SANDBOXES.providers,
        authentication: { sso: { source: "oidc", config: oidc.config } },
      },
      runtime: {
        providers: {
          bubblewrap: null,
          cloud: {
            source: "computesdk",
            config: { vendor: "agentcore", callerConnection: "aws", options: runtimeOptions() },
          },
        },
      },
    },
  }));

  async function user(name: string, accessKeyId?: string) {
    const { client } = daemon.as(await oidc.accessToken({ email: `${name}@example.com` }));
    const fields = accessKeyId && { accessKeyId, secretAccessKey: `hidden-of-${name}` };
    if (fields) await client.connections.connectManual({ integration: "aws", credentials: fields });
    return client.sandboxes;
  }

  test("a caller with no connection is told how to make one", async () => {
    const sandboxes = await user("none");
    await expect(sandboxes.create()).rejects.toMatchObject({
      code: "not_connected",
      message: expect.stringContaining("gestalt plugin connect aws"),
    });
    await expect(sandboxes.create({ policy: { mode: "fastest" } })).rejects.toThrow(
      /needs your own key.*gestalt plugin connect aws/,
    );
  });

  test("a key that the vendor refuses is named as the cause", async () => {
    const sandboxes = await user("wrong", "UNKNOWN");
    await expect(sandboxes.create()).rejects.toThrow(
      'agentcore refused the key of connection "aws"',
    );
  });

  test("a session that AgentCore ended is not passed off as the same sandbox", async () => {
    const sandboxes = await user("idle", "DUMMYIDLE");
    const { id } = await sandboxes.create();
    for (const session of aws.sessions.keys()) aws.machines.remove(session);
    await expect(sandboxes.exec(id, { command: "true" })).rejects.toThrow(id);
    await sandboxes.delete(id);
    expect([...aws.sessions]).toEqual([]);
  });

  test("each sandbox runs on its owner's key, which a timer gets too, and nothing keeps", async () => {
    const [first, second] = [
      await user("first", "DUMMYFIRST"),
      await user("second", "DUMMYSECOND"),
    ];
    const { id } = await first.create();
    await second.create({ ttl: "3s" });
    expect([...aws.sessions.values()]).toEqual(["DUMMYFIRST", "DUMMYSECOND"]);
    expect(await first.exec(id, { command: "echo hello" })).toMatchObject({ stdout: "hello\n" });
    await expect.poll(() => [...aws.sessions.values()]).toEqual(["DUMMYFIRST"]);

    const search = () => execFileSync("grep", ["-rl", "hidden-of-", daemon.home, folder]);
    expect(search).toThrow(expect.objectContaining({ status: 1 }));
    expect(aws.commands.join()).not.toContain("hidden-of-");
    await first.delete(id);
    expect([...aws.sessions]).toEqual([]);
  });
});
