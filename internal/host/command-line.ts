import { join } from "node:path";
import { isJavaScript } from "../artifacts/program.js";
import type { Program } from "../artifacts/types.js";
import { PACKAGE_ROOT } from "../config/package-root.js";

const SOURCE_RUNNER = join(PACKAGE_ROOT, "dist/sdk/provider/run-source.js");

/** How this machine runs a provider's program. */
export function commandLine(program: Program): [string, ...string[]] {
  if (program.type === "source") {
    return [process.execPath, SOURCE_RUNNER, program.path, program.exportName ?? ""];
  }
  if (isJavaScript(program.path)) return [process.execPath, program.path, ...program.args];
  return [program.path, ...program.args];
}
