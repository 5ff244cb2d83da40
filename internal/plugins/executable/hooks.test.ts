import { expect, onTestFinished, test } from "vitest";
import { IntegrationProvider } from "../../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { GestaltError } from "../../../sdk/index.js";
import { createChannel, createClient, implement } from "../../../sdk/rpc/index.js";
import { serveOnSocket } from "../../../test/support/storage.js";
import { HandedSecrets } from "../../host/handed-secrets.js";
import { hooksOf } from "./hooks.js";

/** The hooks of a program that was written without the SDK. */
async function setUp(handlers: object) {
  const { socketPath } = await serveOnSocket([implement(IntegrationProvider, handlers)]);
  const channel = createChannel(socketPath);
  onTestFinished(() => channel.close());
  const handed = new HandedSecrets();
  const hosted = { greeting: () => undefined, conceal: (secrets) => handed.add(secrets) };
  return { handed, hooks: hooksOf(hosted, createClient(IntegrationProvider, channel)) };
}

test("a hook that is unimplemented has no opinion", async () => {
  const { hooks } = await setUp({});
  expect(await hooks.resolveHttpSubject({}, {})).toBeUndefined();
  expect(await hooks.postConnect({})).toEqual({});
});

test("any other failure is one, and quotes no part of the credential", async () => {
  const fail = () => {
    throw new GestaltError("aborted", "first-field and refresh-token");
  };
  const { hooks, handed } = await setUp({ postConnect: fail, resolveHTTPSubject: fail });
  await expect(hooks.resolveHttpSubject({}, {})).rejects.toMatchObject({ code: "aborted" });
  const credential = { accessToken: '{"a":"first-field"}', refreshToken: "refresh-token" };
  await expect(hooks.postConnect(credential)).rejects.toThrow("[redacted] and [redacted]");
  expect(handed.mask("got first-field")).toBe("got [redacted]");
});
