import type { ResolveHook } from "node:module";

/**
 * Gives a source provider the SDK of the daemon that runs it. It then needs no install step for the
 * SDK, and there is one GestaltError class in the process.
 */
export const resolve: ResolveHook = (specifier, context, next) =>
  specifier === "gestaltd/sdk"
    ? next(specifier, { ...context, parentURL: import.meta.url })
    : next(specifier, context);
