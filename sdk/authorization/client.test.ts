import { expect, onTestFinished, test } from "vitest";
import { question, relationship } from "../../test/support/authorization.js";
import { serveOnSocket } from "../../test/support/storage.js";
import { AuthorizationProvider } from "../gen/gestalt/provider/v1/authorization_pb.js";
import { createChannel, implement } from "../rpc/index.js";
import { Authorization, allPages } from "./client.js";

const check = question("user:ada read doc:1");

/** A provider that knows the compatible contract alone, and keeps to it badly. */
async function connect() {
  const service = implement(AuthorizationProvider, {
    getMetadata: () => ({ capabilities: ["decision_plane"] }),
    evaluate: () => ({ allowed: true }),
    evaluateMany: () => ({ decisions: [{ allowed: true }] }),
    readRelationships: () => ({ nextPageToken: "again" }),
  });
  const channel = createChannel((await serveOnSocket([service])).socketPath);
  onTestFinished(() => channel.close());
  return new Authorization(channel);
}

test("assumed relationships are not sent to a provider that would skip them", async () => {
  const authorization = await connect();
  expect(await authorization.check({ ...check, modelId: "1", assumed: [] })).toBe(true);
  const assumed = [relationship("user:ada blocked doc:1")];
  await expect(authorization.check({ ...check, assumed })).rejects.toMatchObject({
    code: "unimplemented",
  });
});

test("too few decisions, or pages without end, are the provider's failure", async () => {
  const authorization = await connect();
  await expect(authorization.checkMany([check, check])).rejects.toThrow("1 decisions for 2 checks");
  await expect(allPages((after) => authorization.readRelationships({ after }))).rejects.toThrow(
    "repeats a page",
  );
});

test.each(["subject", "relation", "resource"])(
  "an empty %s is no filter that matches all",
  async (field) => {
    await expect((await connect()).readRelationships({ [field]: "" })).rejects.toMatchObject({
      code: "invalid_argument",
    });
  },
);
