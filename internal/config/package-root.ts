import { createRequire } from "node:module";
import { dirname } from "node:path";

/** The folder of the installed package, wherever in it this module runs from. */
export const PACKAGE_ROOT = dirname(
  createRequire(import.meta.url).resolve("gestaltd/package.json"),
);
