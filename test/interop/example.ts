import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parse } from "yaml";
import { PACKAGE_ROOT } from "../../internal/config/package-root.js";

/** The first build downloads and compiles its dependencies. */
const MAKE_TIMEOUT_MS = 600_000;

/** Builds an example before the suite, and adds a test of its own checks. */
export function builtExample(name: string) {
  const folder = join(PACKAGE_ROOT, "examples", name);
  const make = (target: string) =>
    new Promise<string | undefined>((resolve) => {
      execFile("make", [target], { cwd: folder, timeout: MAKE_TIMEOUT_MS }, (error, stdout) =>
        resolve(error ? error.message + stdout : undefined),
      );
    });

  beforeAll(async () => {
    const failure = await make("build");
    if (failure) throw new Error(failure);
  }, MAKE_TIMEOUT_MS);

  test("passes its type and style checks", { timeout: MAKE_TIMEOUT_MS }, async () => {
    expect(await make("check")).toBeUndefined();
  });

  // The example's own config, which a test's daemon reads from another folder.
  const overlay: object = parse(readFileSync(join(folder, "gestalt.yaml"), "utf8"), (key, value) =>
    key === "source" ? join(folder, String(value)) : value,
  );
  return { folder, overlay };
}
