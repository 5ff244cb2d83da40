import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { importOptional } from "./import-optional.js";

/** Fails with Node's own error, which the test runner's `import` would replace. */
const loading = (name: string) => async () => createRequire(import.meta.url)(name);

test("gives the module", async () => {
  expect(await importOptional(["yaml@2"], loading("yaml"))).toHaveProperty("parse");
});

test.each([
  ["absent-driver", "absent-driver"],
  ["absent-driver@6", "absent-driver"],
  ["@absent/driver", "@absent/driver"],
  ["@absent/driver@3", "@absent/driver"],
])("says how to install %s, with the others", async (wanted, name) => {
  await expect(importOptional(["yaml@2", wanted], loading(name))).rejects.toMatchObject({
    code: "failed_precondition",
    message: `the package ${name} is not installed; run \`npm install yaml@2 ${wanted}\` where gestaltd is installed`,
  });
});

test("passes on a failure that the command would not mend", async () => {
  await expect(importOptional(["absent@1"], loading("absent-other"))).rejects.toMatchObject({
    code: "MODULE_NOT_FOUND",
  });
  const fault = new SyntaxError("broken");
  await expect(importOptional(["absent@1"], () => Promise.reject(fault))).rejects.toBe(fault);
});
