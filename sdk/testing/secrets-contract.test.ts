import { expect, test } from "vitest";
import { defineSecretsProvider, GestaltError } from "../index.js";
import { secretsContract, startProvider } from "./index.js";

const secrets = { pem: "one\ntwo\n" };
const sound = (name: string) => {
  if (name === "locked") throw new GestaltError("permission_denied", "no");
  return name === "pem" ? secrets.pem : undefined;
};

test.each([
  ["is sound", sound, []],
  ["trims values", (name: string) => sound(name)?.trim(), [/exactly/, /overlap/, /later reads/]],
  ["makes values up", (name: string) => sound(name) ?? "", [/NOT_FOUND/, /only a name/]],
  ["puts names in a URL", (name: string) => sound(name.split("?")[0]), [/only a name/]],
  ["hides a denial", (name: string) => sound(name.replace("locked", "x")), [/PERMISSION_DENIED/]],
])("the cases that fail for a provider that %s", async (_how, get, failing) => {
  const start = () => startProvider(defineSecretsProvider({ configure: () => ({ get }) }));
  const failed: string[] = [];
  for (const { name, run } of secretsContract(start, { secrets, denied: "locked" })) {
    await run().catch(() => failed.push(name));
  }
  expect(failed).toEqual(failing.map((pattern) => expect.stringMatching(pattern)));
});
