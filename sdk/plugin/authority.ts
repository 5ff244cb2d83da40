import type { CallOptions } from "../rpc/index.js";

/**
 * Whom a plugin acts for when it calls back into the daemon. A handler's context is one, until the
 * handler returns; `PluginInvoker.exchange` gives one that lasts longer.
 */
export interface Authority extends CallOptions {
  readonly invocationToken: string;
}
