import type { ResolveHook } from "node:module";

const SDK = new URL("../index.js", import.meta.url).href;

/**
 * Gives a source provider the SDK of the daemon that runs it, whatever its own packages or tsconfig
 * say. It then needs no install step for the SDK, and there is one GestaltError class in the process.
 */
export const resolve: ResolveHook = (specifier, context, next) =>
  specifier === "gestaltd/sdk" ? { url: SDK, shortCircuit: true } : next(specifier, context);
