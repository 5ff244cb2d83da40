import { copyFileSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { type Files, scratchFolder } from "../../test/support/scratch-folder.js";
import { loginFile, writeLogin } from "./auth/stored-login.js";
import { connect } from "./connection.js";

const WORK = "https://work.invalid";
const KEY = { GESTALT_API_KEY: "key" };
const naming = (url: string) => JSON.stringify({ url });

/** A user in a repository whose config names `url`. `connect` sends nothing. */
function inRepository(url: string, files: Files = {}) {
  const home = scratchFolder({ "repository/.gestalt/config.json": naming(url), ...files });
  const logIn = (url: string) => writeLogin(home, { url, token: "stored", fromBrowser: true });
  const credential = (env = {}, flag?: string) =>
    connect({ flag, env, home, cwd: join(home, "repository") }).credential;
  return { home, logIn, credential };
}

it.each([
  [WORK, "stored login"],
  ["HTTPS://WORK.invalid:443/", "stored login"],
  ["https://other.invalid", undefined],
  ["http://work.invalid", undefined],
  ["https://work.invalid:8443", undefined],
  ["https://work.invalid/other", undefined],
  ["https://work.invalid.other.invalid", undefined],
])("with a login to one server, %s gets: %s", (url, expected) => {
  const { logIn, credential } = inRepository(url);
  logIn(WORK);
  expect(credential()).toBe(expected);
});

it("keeps GESTALT_API_KEY from a server that only a repository names", () => {
  const { credential } = inRepository(WORK);
  expect(() => credential(KEY)).toThrow(/GESTALT_API_KEY was not sent.*\.gestalt\/config\.json/);
});

it("sends GESTALT_API_KEY to a server that the user chose, or that is on loopback", () => {
  const loggedIn = inRepository(WORK);
  loggedIn.logIn(WORK);
  expect([
    loggedIn.credential(KEY),
    inRepository(WORK).credential(KEY, WORK),
    inRepository(WORK).credential({ ...KEY, GESTALT_URL: WORK }),
    inRepository(WORK, { ".config/gestalt/config.json": naming(`${WORK}/`) }).credential(KEY),
    inRepository("http://localhost:9090").credential(KEY),
  ]).toEqual(Array(5).fill("GESTALT_API_KEY"));
});

it("stores a login where only its owner can read it, and leaves no draft", () => {
  const { home, logIn } = inRepository(WORK);
  logIn(WORK);
  logIn(WORK);
  const file = loginFile(home, WORK);
  expect([file, dirname(file)].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700]);
  expect(readdirSync(dirname(file))).toHaveLength(1);
});

it("refuses a file that holds another server's login", () => {
  const { home, logIn, credential } = inRepository("https://other.invalid");
  logIn(WORK);
  copyFileSync(loginFile(home, WORK), loginFile(home, "https://other.invalid"));
  expect(credential).toThrow("log in again to replace it");
});
