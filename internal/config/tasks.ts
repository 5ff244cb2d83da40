import { HOST_PATTERN_ADVICE, hostPattern } from "./egress.js";
import type { Field } from "./field.js";
import { checkReference } from "./references.js";
import { readUrl } from "./url.js";

export interface TasksConfig {
  /** Exact hosts and `*.suffix`. Undefined allows any public host. */
  readonly allowedHosts: readonly string[] | undefined;
  readonly localPaths: readonly string[];
  /** The plugin need not exist. */
  readonly github: { readonly url: string; readonly plugin: string };
  readonly credentials: readonly GitCredential[];
  readonly committer: { readonly name: string; readonly email: string };
}

/** For the repositories at or under `url`, which has no final slash. */
export type GitCredential = { readonly url: string; readonly username: string } & (
  | { readonly token: string }
  | { readonly plugin: string; readonly connection: string | undefined }
);

/** GitHub asks for this name with an app's token, and takes any with a user's. */
export const TOKEN_USERNAME = "x-access-token";

export function readTasks(root: Field): TasksConfig {
  const field = root.get("server", "tasks");
  const plugins = root.get("plugins");
  const denies = root.get("server", "egress", "defaultAction").text === "deny";
  const hosts = itemsOf(field.get("allowedHosts"))?.flatMap(
    (host) => hostPattern(host.text ?? "") ?? host.problem(HOST_PATTERN_ADVICE) ?? [],
  );
  checkReference(field.get("github", "plugin"), plugins);
  return {
    allowedHosts: hosts ?? (denies ? [] : undefined),
    localPaths: (itemsOf(field.get("localPaths")) ?? []).flatMap((path) =>
      path.text ? path.rewrite(path.resolvePath(path.text)) : (path.problem("is empty") ?? []),
    ),
    github: {
      url: readBase(field.get("github", "url")) ?? "https://github.com",
      plugin: field.get("github", "plugin").text ?? "github",
    },
    credentials: (itemsOf(field.get("credentials")) ?? []).flatMap(
      (one) => readCredential(one, plugins) ?? [],
    ),
    committer: {
      name: readIdentity(field.get("committer", "name")) ?? "Gestalt",
      email: readIdentity(field.get("committer", "email")) ?? "gestalt@localhost",
    },
  };
}

const itemsOf = (list: Field) =>
  list.node?.type === "list" ? list.node.items.map((_item, at) => list.get(at)) : undefined;

const readBase = (field: Field) => readUrl(field)?.href.replace(/\/+$/, "");

function readCredential(field: Field, plugins: Field): GitCredential | undefined {
  const [plugin, token] = [field.get("plugin"), field.get("token")];
  const connection = field.get("connection");
  const username = field.get("username").text ?? TOKEN_USERNAME;
  const url = readBase(field.get("url"));
  checkReference(plugin, plugins);
  if (username.includes(":")) field.get("username").problem('may not hold ":"');
  if (!plugin.node === !token.node) return field.problem('needs either "plugin" or "token"');
  if (token.node && connection.node) connection.problem('has no use with "token"');
  if (url === undefined) return undefined;
  return plugin.text
    ? { url, username, plugin: plugin.text, connection: connection.text }
    : { url, username, token: token.text ?? "" };
}

function readIdentity(field: Field): string | undefined {
  if (!/[<>\p{Cc}]/u.test(field.text ?? "")) return field.text;
  return field.problem('may not hold "<", ">" or a line break');
}
