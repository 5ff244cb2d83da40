import { MAX_MESSAGE_BYTES } from "../../../sdk/rpc/call.js";

/** Under `/api/v1`. */
export const RELAY_PATH = "/sandboxes/relay";
export const SUBPROTOCOL = "gestalt.relay.v1";
/** In the reply to the handshake: the name that sandboxes give as their provider. */
export const PROVIDER_HEADER = "gestalt-provider";

export const MACHINE_NAME = "^[a-z0-9][a-z0-9_-]{0,39}$";

export const SOCKET_OPTIONS = {
  maxPayload: MAX_MESSAGE_BYTES + 4096,
  perMessageDeflate: false,
  // Each side sends its own heartbeats, and answers to a flood of them would pile up.
  autoPong: false,
} as const;

/** A WebSocket's close codes. */
export const CLOSE = {
  goingAway: 1001,
  /** The other side broke the protocol, or a limit. */
  violation: 1008,
  tryAgain: 1013,
  /** The machine's credential has ended. */
  unauthenticated: 4401,
  forbidden: 4403,
} as const;
