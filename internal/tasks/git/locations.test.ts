import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { scratchFolder } from "../../../test/support/scratch-folder.js";
import type { TasksConfig } from "../../config/tasks.js";
import { Locations } from "./locations.js";
import { branchFault } from "./names.js";

/** Nothing here is dialled, and no real resolver is asked. */
const ADDRESSES: Record<string, string[]> = {
  "git.example.com": ["203.0.113.7", "2001:db8::7"],
  "inner.example.com": ["203.0.113.7", "10.0.0.7"],
};
const resolver = async (host: string) =>
  (ADDRESSES[host] ?? []).map((address) => ({ address, family: address.includes(":") ? 6 : 4 }));

const locations = (config: Partial<TasksConfig> = {}, state = "/nowhere", isLocalUser = false) =>
  new Locations(
    {
      ...{ allowedHosts: undefined, localPaths: [], credentials: [] },
      github: { url: "https://github.com", plugin: "github" },
      committer: { name: "Gestalt", email: "gestalt@localhost" },
      ...config,
    },
    state,
    resolver,
    isLocalUser,
  );

describe("a repository's name", () => {
  const github = { owner: "acme", repo: "app" };
  test.each([
    ["acme/app", { name: "acme/app", url: "https://github.com/acme/app.git", github }],
    ["acme/app.git", { name: "acme/app", url: "https://github.com/acme/app.git", github }],
    ["https://GitHub.com.:443/acme/app", { url: "https://github.com/acme/app", github }],
  ])("%s is on GitHub", (text, expected) => {
    expect(locations().repositoryOf(text)).toMatchObject(expected);
  });

  test("a host that only begins as GitHub's does is not", () => {
    const found = locations().repositoryOf("https://github.com.example.com/acme/app");
    expect(found.github).toBeUndefined();
  });

  test.each([
    ["--upload-pack=x/y", /as an option does/],
    ["ext::sh -c true", /must be an http or https URL/],
    ["git@example.com:acme/app.git", /must be an http or https URL/],
    ["ssh://example.com/app", /must be an http or https URL/],
    ["../app", /must be an http or https URL/],
    ["acme/..", /must be an http or https URL/],
    ["https://ada:hunter2@example.com/app", /^(?!.*hunter2).*a user or a password/],
    ["https://example.com/app?service=x", /query/],
    ["https://example.com/team/..%2fother", /character/],
    ["https://example.com/a\nb", /control character/],
    ["https://{a,b}.example.com/app", /no valid host/],
    ["file://example.com/app", /without a host/],
    ["/srv/app", /server.tasks.localPaths/],
    ["http://127.1/app", /127.0.0.1 is an internal address/],
    ["http://[::1]/app", /internal address/],
  ])("%j is refused", (text, message) => {
    expect(() => locations().repositoryOf(text)).toThrow(message);
  });
});

describe("a host", () => {
  const pin = (url: string, allowedHosts?: string[]) =>
    locations({ allowedHosts }).pin(new URL(url));

  test("is dialled at the addresses that were checked", async () => {
    expect(await pin("https://git.example.com/app")).toEqual({
      "http.curloptResolve": "git.example.com:443:203.0.113.7,[2001:db8::7]",
    });
  });

  test("may be internal for the one user of a daemon without login, unless a list says no", () => {
    const named = (allowedHosts?: string[]) => () =>
      locations({ allowedHosts }, "/nowhere", true).repositoryOf("http://127.0.0.1/app");
    expect(named()).not.toThrow();
    expect(named([])).toThrow("may not reach");
  });

  test("may have an internal address only if it is listed exactly", async () => {
    const url = "http://inner.example.com:8000/app";
    await expect(pin(url)).rejects.toThrow(/internal address/);
    await expect(pin(url, ["*.example.com"])).rejects.toThrow(/internal address/);
    expect(await pin(url, ["inner.example.com"])).toEqual({
      "http.curloptResolve": "inner.example.com:8000:203.0.113.7,10.0.0.7",
    });
  });

  test("must be in the list, and must resolve", async () => {
    await expect(pin("https://git.example.com/app", [])).rejects.toThrow(/may not reach/);
    await expect(pin("https://none.example.com/app")).rejects.toThrow(/cannot be resolved/);
  });
});

test("a local repository is in a listed folder once its links are followed", () => {
  const repositories = ["in/bare", "in/work/.git", "in/.gestaltd/tasks/t", "in-not/bare"];
  const files = repositories.flatMap((one) =>
    ["HEAD", "objects/x", "refs/x"].map((name) => [`${one}/${name}`, ""]),
  );
  const root = scratchFolder({ ...Object.fromEntries(files), "in/linked/.git": "gitdir: /x" });
  symlinkSync(join(root, "in-not/bare"), join(root, "in/link"));
  symlinkSync(join(root, "in-not/bare"), join(root, "in/bare/refs/.git"));
  const local = locations({ localPaths: [join(root, "in")] }, join(root, "in/.gestaltd"));

  expect(local.repositoryOf(`file://${root}/in/bare`).url).toBe(`${root}/in/bare`);
  expect(local.gitFolderOf(`${root}/in/work`)).toBe(`${root}/in/work/.git`);
  const outside = ["in-not/bare", "in/../in-not/bare", "in/link", "in/bare/refs"];
  for (const path of [...outside, "in/.gestaltd/tasks/t"])
    expect(() => local.repositoryOf(`${root}/${path}`), path).toThrow(/localPaths/);
  for (const path of ["in/none", "in/linked"])
    expect(() => local.repositoryOf(`${root}/${path}`), path).toThrow(/not the top folder/);
});

test("a branch's name is one that git takes for nothing else", () => {
  const good = ["main", "fix/log-in_2", "v1.2", "größe", "a@b", "$(x)"];
  const bad = [
    ...["", "-f", "+main", "HEAD", "@", "refs/tags/v1", "a..b", "a b", "a:b", "a^", "a~1", "a*"],
    ...[
      "a@{1}",
      "a\\b",
      "/a",
      "a/",
      "a//b",
      ".a",
      "a/.b",
      "a.",
      "a.lock/b",
      "a\n",
      "x".repeat(201),
    ],
  ];
  expect(good.filter(branchFault)).toEqual([]);
  expect(bad.filter((name) => !branchFault(name))).toEqual([]);
});
