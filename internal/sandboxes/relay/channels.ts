import { GestaltError, toGestaltError } from "../../../sdk/errors.js";
import { Sandbox, SandboxCapabilitiesSchema } from "../../../sdk/gen/gestalt/ext/v1/sandbox_pb.js";
import { type Channel, encode } from "../../../sdk/rpc/index.js";
import { ElsewhereError } from "../errors.js";
import { checkAnswer } from "./bounds.js";

const DEFAULT_TIMEOUT_MS = 30_000;
const { getCapabilities, destroy, deleteSnapshot } = Sandbox.method;

/** To a machine that is connected. It is a user's, so its answers are bounded, and its errors name it. */
export function channelTo(name: string, link: Channel): Channel {
  const failure = (thrown: unknown) => {
    const { code, message } = toGestaltError(thrown);
    switch (code) {
      case "unavailable":
        return new GestaltError(code, `machine "${name}" is unavailable: ${message}`);
      case "deadline_exceeded":
        return new GestaltError(code, `machine "${name}" did not answer in time`);
      // A 401 is always the daemon's own.
      case "unauthenticated":
      case "unknown":
      case "internal":
      case "data_loss":
        return new GestaltError("provider_failed", `machine "${name}" failed: ${message}`);
      default:
        return new GestaltError(code, message);
    }
  };
  return {
    async unary(method, request, { signal, deadline = Date.now() + DEFAULT_TIMEOUT_MS }) {
      try {
        return checkAnswer(method, await link.unary(method, request, { signal, deadline }));
      } catch (error) {
        throw failure(error);
      }
    },
    async *stream(method, requests, options) {
      try {
        for await (const answer of link.stream(method, requests, options))
          yield checkAnswer(method, answer);
      } catch (error) {
        throw failure(error);
      }
    },
    close: () => link.close(),
  };
}

/** In place of a machine that is not connected here. */
export function absentChannel(absence: () => Promise<GestaltError>): Channel {
  return {
    async unary({ descriptor }) {
      const error = await absence();
      if (descriptor === getCapabilities)
        return encode(SandboxCapabilitiesSchema, { unavailable: error.message });
      // It may never come back. If it does, what was to be removed goes as a stray.
      const isRemoval = descriptor === destroy || descriptor === deleteSnapshot;
      if (isRemoval && !(error instanceof ElsewhereError)) return new Uint8Array();
      throw error;
    },
    stream: () => ({
      [Symbol.asyncIterator]: () => ({ next: async () => Promise.reject(await absence()) }),
    }),
    close() {},
  };
}
