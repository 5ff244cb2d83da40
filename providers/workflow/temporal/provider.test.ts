import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { startProvider } from "gestaltd/testing";
import { expect, test } from "vitest";
import { provider } from "./provider.js";

test.each(["http://127.0.0.1:7233", "user:secret@127.0.0.1", "127.0.0.1:99999"])(
  "the address %s is refused",
  (address) =>
    expect(startProvider(provider, { address })).rejects.toThrow("address must be a host"),
);

test.each(["provider.ts", "README.md"])("%s installs the SDK that the bundle is for", (file) => {
  const { version } = createRequire(import.meta.url)("@temporalio/worker/package.json");
  const text = readFileSync(new URL(file, import.meta.url), "utf8");
  expect(text.match(/(?<=@temporalio\/\w+@)[\d.]+/g)).toEqual(Array(4).fill(version));
});
