import type * as shapes from "../../../sdk/client/schemas/repos.js";
import { type ErrorCode, GestaltError, toGestaltError } from "../../../sdk/errors.js";
import { isJsonObject, type JsonObject, type JsonValue, parseJson } from "../../../sdk/json.js";
import type { Catalogs } from "../../access/index.js";
import type { PluginSpec } from "../../artifacts/index.js";
import { createMask } from "../../config/redact.js";
import type { ServerConfig } from "../../config/types.js";
import type { CredentialSource } from "../../connections/credential.js";
import type { Upstream } from "../../host/index.js";
import { type Caller, checkPermitted } from "../../identity/caller.js";
import { fillUrl, type HttpReply, joinUrl, sendRequest } from "../../plugins/requests.js";
import { numberIn, type Page, type PageRequest } from "../../store/paging.js";
import type { Telemetry } from "../../telemetry/index.js";
import type { Checkout, Start } from "./checkouts.js";
import { githubNameOf } from "./names.js";
import { quoted } from "./words.js";

const MAX_PAGE_SIZE = 100;
const MAX_TITLE_CHARACTERS = 256;
const MAX_BODY_CHARACTERS = 65_536;
const CODES: Readonly<Record<number, ErrorCode>> = {
  403: "permission_denied",
  404: "not_found",
  422: "failed_precondition",
  429: "resource_exhausted",
};

export interface GitHubParts {
  readonly config: ServerConfig;
  readonly specs: ReadonlyMap<string, PluginSpec>;
  readonly catalogs: Catalogs;
  readonly credentials: CredentialSource;
  readonly upstreamOf: (plugin: string) => Upstream;
  readonly telemetry: Pick<Telemetry, "audit" | "mask">;
}

interface Call {
  /** The plugin's operation that it counts as. */
  readonly operation: string;
  readonly path: string;
  readonly query?: Readonly<Record<string, string>>;
  /** With one it is a POST. */
  readonly body?: JsonObject;
  readonly signal?: AbortSignal;
}

/** GitHub's API, with the caller's connection. The broker would hide the headers that page it. */
export class GitHub {
  readonly #parts: GitHubParts;
  readonly #plugin: string;

  constructor(parts: GitHubParts) {
    this.#parts = parts;
    this.#plugin = parts.config.tasks.github.plugin;
  }

  repositories(caller: Caller, page: PageRequest): Promise<Page<shapes.Repo>> {
    const call = { operation: "list_repositories", path: "/user/repos" };
    return this.#list(caller, call, page, (repo) => ({
      fullName: textIn(repo, "full_name"),
      owner: textIn(repo.owner, "login"),
      name: textIn(repo, "name"),
      private: repo.private === true,
      url: textIn(repo, "html_url"),
      ...(typeof repo.default_branch === "string" && { defaultBranch: repo.default_branch }),
      ...(typeof repo.description === "string" && { description: repo.description }),
    }));
  }

  async branches(caller: Caller, name: string, page: PageRequest) {
    const found = githubNameOf(name);
    if (!found) throw new GestaltError("invalid_argument", "that is no owner/repo of GitHub's");
    const path = `/repos/${found.owner}/${found.repo}/branches`;
    return this.#list<shapes.Branch>(caller, { operation: "list_branches", path }, page, (one) => ({
      name: textIn(one, "name"),
      commit: textIn(one.commit, "sha"),
      protected: one.protected === true,
    }));
  }

  async openPullRequest(checkout: Checkout & Start, text: { title: string; body: string }) {
    const { caller, repository, branch, baseBranch, signal } = checkout;
    if (!repository.github) {
      const why = `a pull request needs a repository on GitHub, and ${repository.name} is not`;
      throw new GestaltError("failed_precondition", why);
    }
    this.checkSite();
    const { owner, repo } = repository.github;
    const pulls = { path: `/repos/${owner}/${repo}/pulls`, signal };
    const existing = async () => {
      const query = { head: `${owner}:${branch}`, state: "open" };
      const { json } = await this.#call(caller, {
        ...pulls,
        operation: "list_pull_requests",
        query,
      });
      return itemsIn(json)[0];
    };
    const create = async () => {
      const body = {
        ...{ head: branch, base: baseBranch },
        title: [...text.title].slice(0, MAX_TITLE_CHARACTERS).join(""),
        body: [...text.body].slice(0, MAX_BODY_CHARACTERS).join(""),
      };
      try {
        return (await this.#call(caller, { ...pulls, operation: "create_pull_request", body }))
          .json;
      } catch (error) {
        // Someone else was quicker, or only the reply was lost.
        const made = await existing().catch(() => undefined);
        if (made) return made;
        throw error;
      }
    };
    return textIn((await existing()) ?? (await create()), "html_url");
  }

  /** Throws unless the plugin's API is that of the site, so that no site gets another's tokens. */
  checkSite(): void {
    const { hostname } = new URL(this.#parts.config.tasks.github.url);
    const { baseUrl } = this.#api();
    const api = URL.canParse(baseUrl) ? new URL(baseUrl).hostname : "";
    if (api === hostname || api === `api.${hostname}`) return;
    throw new GestaltError(
      "not_configured",
      `plugin "${this.#plugin}" is not for ${hostname}; set server.tasks.github.url to its site`,
    );
  }

  #api(): { spec: PluginSpec; baseUrl: string } {
    const spec = this.#parts.specs.get(this.#plugin);
    if (spec?.surfaces.rest) return { spec, baseUrl: spec.surfaces.rest.baseUrl };
    throw new GestaltError(
      "not_configured",
      `the daemon has no GitHub plugin; its config needs "plugins.${this.#plugin}.source: github"`,
    );
  }

  /** The cursor is an offset, so that it holds for any `limit`. */
  async #list<Item>(
    caller: Caller,
    call: Call,
    { limit = MAX_PAGE_SIZE, cursor = "0" }: PageRequest,
    itemOf: (json: JsonObject) => Item,
  ): Promise<Page<Item>> {
    const size = Math.min(limit, MAX_PAGE_SIZE);
    const offset = numberIn(cursor);
    const page = Math.floor(offset / size) + 1;
    const query = { per_page: String(size), page: String(page) };
    const { json, headers } = await this.#call(caller, { ...call, query });
    const items = itemsIn(json).slice(offset % size);
    const hasMore = /\brel="next"/.test(headers.link ?? "");
    return { items: items.map(itemOf), next: hasMore ? String(page * size) : undefined };
  }

  async #call(caller: Caller, { operation, path, query, body, signal }: Call) {
    const { config, catalogs, credentials, upstreamOf, telemetry } = this.#parts;
    const plugin = this.#plugin;
    let allowed = false;
    let error: string | undefined;
    try {
      checkPermitted(caller, { plugin, operation });
      const { spec, baseUrl } = this.#api();
      const view = await catalogs.viewOfPlugin(caller, plugin);
      view.admit(view.operation(operation));
      allowed = true;
      const credential = await credentials.resolve(caller, plugin, {});
      const url = fillUrl(joinUrl(baseUrl, path), spec, credential);
      for (const [name, value] of Object.entries(query ?? {})) url.searchParams.set(name, value);
      const reply = await sendRequest(
        { name: plugin, spec, upstream: upstreamOf(plugin) },
        { caller, credential, signal, deadline: Date.now() + config.limits.operationTimeoutMs },
        {
          ...{
            url,
            method: body ? "POST" : "GET",
            safe: !body,
            body: body && JSON.stringify(body),
          },
          headers: body ? { "content-type": "application/json" } : {},
        },
      );
      const json = parseJson(reply.body.toString());
      if (reply.status >= 300) throw this.#refusal(reply, json, path);
      return { json, headers: reply.headers };
    } catch (thrown) {
      error = toGestaltError(thrown).code;
      throw thrown;
    } finally {
      telemetry.audit(caller, { provider: plugin, operation, allowed, error });
    }
  }

  #refusal({ status, headers, credential }: HttpReply, json: JsonValue | undefined, path: string) {
    const details = isJsonObject(json) && Array.isArray(json.errors) ? json.errors : [];
    const messages = [json, ...details].map((one) => (isJsonObject(one) ? one.message : one));
    const mask = (text: string) => this.#parts.telemetry.mask(createMask(credential.secrets)(text));
    const said = quoted(messages.filter((one) => typeof one === "string").join("\n"), mask);
    const isLimited = status === 403 && headers["x-ratelimit-remaining"] === "0";
    return new GestaltError(
      CODES[isLimited ? 429 : status] ?? "provider_failed",
      `GitHub answered ${status} for ${path}${said && `: ${said}`}`,
    );
  }
}

const malformed = (what: string) =>
  new GestaltError("provider_failed", `GitHub's reply lacks ${what}`);

function itemsIn(json: JsonValue | undefined): JsonObject[] {
  if (Array.isArray(json)) return json.filter(isJsonObject);
  throw malformed("a list");
}

function textIn(json: JsonValue | undefined, field: string): string {
  const value = isJsonObject(json) ? json[field] : undefined;
  if (typeof value === "string") return value;
  throw malformed(`"${field}"`);
}
