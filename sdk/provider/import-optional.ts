import { GestaltError } from "../errors.js";

/**
 * Loads a module that needs packages which are installed only by those who use them. If one is
 * missing, the error gives the command that installs them.
 *
 * @example
 * const { connect } = await importOptional(["mongodb@6"], () => import("./backend.js"));
 */
export async function importOptional<Module>(
  packages: readonly string[],
  load: () => Promise<Module>,
): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    const text = cause instanceof Error ? cause.message : "";
    const [, missing] = /^Cannot find (?:package|module) '([^']+)'/.exec(text) ?? [];
    if (!packages.some((one) => one.replace(/(.)@.*/, "$1") === missing)) throw cause;
    const command = `npm install ${packages.join(" ")}`;
    const message = `the package ${missing} is not installed; run \`${command}\` where gestaltd is installed`;
    throw new GestaltError("failed_precondition", message, { cause });
  }
}
