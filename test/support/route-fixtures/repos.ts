import type { RouteFixture } from "./fixture.js";

/** That daemon has no GitHub plugin, which is what those who may ask are told. */
const unconfigured: RouteFixture = { for: "subjects", status: 412 };

export const REPOS: Readonly<Record<string, RouteFixture>> = {
  listRepos: unconfigured,
  listRepoBranches: { ...unconfigured, call: () => ({ params: { owner: "acme", repo: "app" } }) },
};
