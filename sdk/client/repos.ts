import { path } from "./path.js";
import type { PageQuery } from "./plugins.js";
import type { Branch, Repo } from "./schemas/repos.js";
import type { CallOptions, Page, Transport } from "./transport.js";

/** What the caller's GitHub connection reaches. A page has at most 100 items. */
export interface ReposApi {
  list(query?: PageQuery, options?: CallOptions): Promise<Page<Repo>>;
  branches(
    owner: string,
    repo: string,
    query?: PageQuery,
    options?: CallOptions,
  ): Promise<Page<Branch>>;
}

export function reposApi({ page }: Transport): ReposApi {
  return {
    list: (query, options) => page("/repos", { ...query }, options),
    branches: async (owner, repo, query, options) =>
      page(path`/repos/${owner}/${repo}/branches`, { ...query }, options),
  };
}
