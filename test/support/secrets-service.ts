import { expect, onTestFinished, test } from "vitest";
import { SecretsProvider } from "../../sdk/gen/gestalt/provider/v1/secrets_pb.js";
import type { JsonObject } from "../../sdk/json.js";
import type { Provider } from "../../sdk/provider/provider.js";
import { createClient } from "../../sdk/rpc/index.js";
import { secretsContract, startProvider } from "../../sdk/testing/index.js";
import { freePort } from "./service-process.js";
import { type Responder, sharedUpstream } from "./upstream-server.js";

/** What a stand-in for a secrets service holds. It also has DENIED, and lets nobody read that. */
export const STORED = {
  "api-key": "hunter2-of-the-service",
  pem: "line one\nline twö\n",
  empty: "",
};
export const DENIED = "denied";

export interface SecretsServiceRig {
  readonly provider: Provider;
  /** The stand-in. */
  readonly respond: Responder;
  /** A config that leads to the stand-in. The provider must also take `timeoutSeconds`. */
  config(url: string): JsonObject;
  /** The fields that messages point to. */
  readonly addressField: string;
  readonly credentialField: string;
  /** Whether it tries again when the service is unavailable. */
  readonly retries?: boolean;
}

/** Starts a provider for the rest of the test, and gives a function that reads from it. */
export async function readerOf(provider: Provider, config: JsonObject) {
  const { channel, close } = await startProvider(provider, config);
  onTestFinished(close);
  const rpc = createClient(SecretsProvider, channel);
  return async (name: string) => (await rpc.getSecret({ name })).value;
}

/** Adds the tests that every provider of a remote service must pass, and gives the means for more. */
export function testSecretsService(rig: SecretsServiceRig) {
  const server = sharedUpstream(rig.respond);
  const start = (changes: JsonObject = {}) =>
    startProvider(rig.provider, { ...rig.config(server.url), ...changes });
  const reader = (changes: JsonObject = {}) =>
    readerOf(rig.provider, { ...rig.config(server.url), ...changes });

  for (const { name, run } of secretsContract(() => start(), { secrets: STORED, denied: DENIED }))
    test(name, () => expect(run()).resolves.toBeUndefined());

  test.each([
    [401, "permission_denied", rig.credentialField],
    [403, "permission_denied", rig.credentialField],
    [503, "unavailable", rig.addressField],
  ])("HTTP %i is %s and points to %s, without the service's text", async (status, code, field) => {
    const read = await reader();
    server.replyWith({ status, body: { message: STORED["api-key"] } });
    const error = await read("api-key").catch((thrown) => thrown);
    expect(error).toMatchObject({ code, message: expect.stringContaining(field) });
    expect(error.message).not.toContain(STORED["api-key"]);

    server.respond = rig.respond;
    expect(await read("api-key")).toBe(STORED["api-key"]);
  });

  test("a closed port is unavailable, with its cause", async () => {
    const read = await reader(rig.config(`http://127.0.0.1:${await freePort()}`));
    await expect(read("api-key")).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringMatching(`ECONNREFUSED.*see ${rig.addressField}`),
    });
  });

  test.each([
    { status: 200, body: `<html>${STORED["api-key"]}</html>` },
    { status: 200, body: {} },
    { status: 404, body: "<html>Not Found</html>" },
    { status: 307, headers: { location: "/elsewhere" } },
  ])("another server's reply %j is neither a value nor a missing secret", async (reply) => {
    const read = await reader();
    server.replyWith(reply);
    const error = await read("api-key").catch((thrown) => thrown);
    expect(error.code).not.toBe("not_found");
    expect(error.message).toContain(rig.addressField);
    expect(error.message).not.toContain(STORED["api-key"]);
    expect(server.requests).toHaveLength(1);
  });

  if (rig.retries)
    test("a read outlasts two failures, and stops at the third", async () => {
      const read = await reader();
      server.respond = (...call) =>
        server.requests.length > 2 ? rig.respond(...call) : { status: 429 };
      expect(await read("api-key")).toBe(STORED["api-key"]);

      server.requests = [];
      server.replyWith({ status: 500 });
      await expect(read("api-key")).rejects.toMatchObject({ code: "unavailable" });
      expect(server.requests).toHaveLength(3);
    });

  test("a service that stays silent meets the deadline", async () => {
    const read = await reader({ timeoutSeconds: 0.25 });
    // It answers in the end, or a vendor's client would go on trying after the test.
    let answer = () => {};
    const answered = new Promise<void>((resolve) => {
      answer = resolve;
    });
    server.respond = () => answered.then(() => ({ status: 400 }));
    await expect(read("api-key")).rejects.toMatchObject({
      code: "unavailable",
      message: expect.stringContaining(`no answer in 0.25s (see ${rig.addressField})`),
    });
    await expect.poll(() => server.requests.length).toBe(1);
    answer();
  });

  test.each([".", "..", "a/../b"])("the name %s is not sent", async (name) => {
    await expect((await reader())(name)).rejects.toMatchObject({ code: "invalid_argument" });
    expect(server.requests).toEqual([]);
  });

  return { server, start, reader };
}
