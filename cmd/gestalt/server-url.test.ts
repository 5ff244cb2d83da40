import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { findServerUrl } from "./server-url.js";

function workspace() {
  const root = mkdtempSync(join(tmpdir(), "gestalt-url-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const sources = { flag: undefined, env: {}, cwd: join(root, "a/b/c"), home: join(root, "home") };
  function write(file: string, text: string) {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(join(root, file), text);
  }
  return { sources, write };
}

it("prefers the flag, the environment, the nearest project, then the user's file", () => {
  const { sources, write } = workspace();
  expect(findServerUrl(sources).url).toBe("http://localhost:8080");
  for (const directory of ["home/.config/gestalt", "a/.gestalt", "a/b/.gestalt"]) {
    write(`${directory}/config.json`, JSON.stringify({ url: directory }));
    expect(findServerUrl(sources).url).toBe(directory);
  }
  write("a/b/c/.gestalt/config.json", "{}");
  expect(findServerUrl(sources).url).toBe("a/b/.gestalt");
  const env = { GESTALT_URL: "env" };
  expect(findServerUrl({ ...sources, env }).url).toBe("env");
  expect(findServerUrl({ ...sources, env, flag: "flag" }).url).toBe("flag");
});

it.each(["{", "[]", '{"url": 1}'])("names a file that holds %s", (text) => {
  const { sources, write } = workspace();
  write("a/.gestalt/config.json", text);
  expect(() => findServerUrl(sources)).toThrow("a/.gestalt/config.json");
});
