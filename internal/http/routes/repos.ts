import { listOf, object, paging } from "../../../sdk/client/schemas/fields.js";
import * as shapes from "../../../sdk/client/schemas/repos.js";
import { paged } from "../paging.js";
import { json, type Route, route } from "../route.js";
import type { Services } from "./services.js";

/** Each counts as an operation of the GitHub plugin, which a narrowed token may have. */
const list = { method: "GET", access: "subject-or-narrowed", query: object(paging) } as const;

export function repoRoutes({ git: { github } }: Services): Route[] {
  return [
    route(
      {
        ...list,
        path: "/repos",
        id: "listRepos",
        summary: "List the repositories that your GitHub connection reaches",
        replies: json(listOf(shapes.repo)),
      },
      async (input) => paged(input, await github.repositories(input.caller, input.query)),
    ),
    route(
      {
        ...list,
        path: "/repos/{owner}/{repo}/branches",
        id: "listRepoBranches",
        summary: "List the branches of a repository on GitHub",
        replies: json(listOf(shapes.branch)),
      },
      async (input) => {
        const { owner, repo } = input.params;
        return paged(input, await github.branches(input.caller, `${owner}/${repo}`, input.query));
      },
    ),
  ];
}
