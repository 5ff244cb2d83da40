import { GestaltError } from "gestaltd/sdk";
import { type Config, textIn } from "../config.js";
import { CALL_TIMEOUT_MS } from "../deadline.js";
import type { Vendor } from "../vendor.js";
import { attachKnown, createWith, type Factory } from "./generic.js";

/** Through the bridge Worker, which makes a sandbox for any id when it is first used. */
export function cloudflare(config: Config, factory: Factory): Vendor {
  const bridge = textIn(config.options ?? {}, "sandboxUrl")?.replace(/\/$/, "");
  if (!bridge)
    throw new GestaltError(
      "invalid_argument",
      "cloudflare needs options.sandboxUrl, its bridge Worker",
    );
  return {
    keyOptions: ["sandboxApiKey"],
    restartsEmpty: true,
    open(options) {
      const provider = factory(options);
      const key = textIn(options, "sandboxApiKey") ?? textIn(options, "sandboxSecret");
      return {
        create: (order) => createWith(provider, config, order, { sandboxId: order.name }),
        find: async (name) => [name],
        attach: (id) => attachKnown(provider, id),
        // The package makes this same request, and hides its failure.
        async destroy(id) {
          const { ok, status, body } = await fetch(`${bridge}/v1/sandbox/${id}`, {
            method: "DELETE",
            headers: { authorization: `Bearer ${key}` },
            signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
          });
          await body?.cancel();
          if (!ok && status !== 404) throw new Error(`the bridge answered ${status}`);
        },
      };
    },
  };
}
