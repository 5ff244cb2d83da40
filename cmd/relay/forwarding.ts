import type { DescService } from "@bufbuild/protobuf";
import type { Channel, Implementation, Method } from "../../sdk/rpc/index.js";
import { methodOf } from "../../sdk/rpc/method.js";
import type { StreamHandler, UnaryHandler } from "../../sdk/rpc/service.js";

/** Passes the calls of one service on to a channel, and no others. `onDone` hears of each unary one. */
export function forwarding(
  service: DescService,
  target: () => Promise<Channel>,
  onDone?: (method: Method, request: Uint8Array) => void,
): Implementation {
  const unary = new Map<string, UnaryHandler>();
  const streams = new Map<string, StreamHandler>();
  for (const method of service.methods.map(methodOf)) {
    if (method.descriptor.methodKind === "unary") {
      unary.set(method.path, async (request, context) => {
        const response = await (await target()).unary(method, request, context);
        onDone?.(method, request);
        return response;
      });
    } else {
      streams.set(method.path, async function* (requests, context) {
        yield* (await target()).stream(method, requests, context);
      });
    }
  }
  return { unary, streams };
}
