import { expect, onTestFinished, test } from "vitest";
import { PluginInvoker } from "../../sdk/gen/gestalt/provider/v1/plugin_pb.js";
import { createChannel, createClient } from "../../sdk/rpc/index.js";
import { serveOnSocket } from "../../test/support/storage.js";
import { InvocationTokens } from "../identity/invocation-tokens.js";
import { deriveKeys } from "../identity/keys.js";
import { pluginInvokerService } from "./plugin-invoker.js";

test("a grant of the graphql surface permits that plugin's raw operation alone", async () => {
  const tokens = new InvocationTokens(deriveKeys("0".repeat(64), []), { resume: (one) => one });
  const holder = { plugin: "app", permits: [{ plugin: "graph" }] };
  const { socketPath } = await serveOnSocket([pluginInvokerService(holder, tokens, undefined)]);
  const channel = createChannel(socketPath);
  onTestFinished(() => channel.close());
  const exchange = (plugin, surface) =>
    createClient(PluginInvoker, channel).exchangeInvocationToken({
      parentInvocationToken: tokens.lend("app", { depth: 0 }),
      grants: [{ plugin, surfaces: [surface] }],
    });

  const { via } = await tokens.redeem(holder, (await exchange("graph", "graphql")).invocationToken);
  expect(via.permits).toEqual([{ plugin: "graph", operation: "graphql" }]);
  await expect(exchange("other", "graphql")).rejects.toMatchObject({ code: "permission_denied" });
  await expect(exchange("graph", "rest")).rejects.toMatchObject({ code: "invalid_argument" });
});
