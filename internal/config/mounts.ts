import type { Field } from "./field.js";
import { checkReference } from "./references.js";
import type { AuthorizationConfig, Policy } from "./types.js";

export const ADMIN_PATH = "/admin";

/** The first segments of the daemon's own routes. */
export const OWN_ROOTS = [
  ...["api", "admin", "mcp", "ports", ".well-known"],
  ...["authorize", "register", "token", "revoke"],
  ...["health", "ready", "metrics"],
];

/** A place where the config serves a bundle. */
export interface DeclaredMount {
  /** With no final slash, so the root is empty. */
  readonly path: string;
  /** The entry of `providers.ui`. Undefined for the one that the plugin's manifest names. */
  readonly bundle: string | undefined;
  readonly plugin: string | undefined;
  readonly policy: Policy | undefined;
  /** The field that gave the path. */
  readonly field: Field;
}

/** Reads every mount but that of /admin, and refuses those that would hide something. */
export function readMounts(root: Field, { byPlugin, byUi }: AuthorizationConfig): DeclaredMount[] {
  const bundles = root.get("providers", "ui");
  const admin = root.get("server", "admin", "ui");
  checkReference(admin, bundles);
  const mounts: DeclaredMount[] = [];
  const add = (field: Field, rest: Omit<DeclaredMount, "path" | "field">) => {
    const path = pathOf(field);
    if (path !== undefined && isFree(path, field, mounts)) mounts.push({ ...rest, path, field });
  };

  const ofPlugins = new Set<string | undefined>();
  for (const plugin of root.get("plugins").keys) {
    const ui = root.get("plugins", plugin, "ui");
    if (ui.keys.length === 0) continue;
    checkReference(ui.get("bundle"), bundles);
    const bundle = ui.get("bundle").text;
    ofPlugins.add(bundle);
    const entry = bundles.get(bundle ?? "");
    const [own, given] = [ui.get("path"), entry.get("path")];
    if (!own.node && !given.node) own.problem("is required");
    if (own.node && given.node && pathOf(own) !== pathOf(given))
      given.problem(`differs from ${own.name}, which serves this bundle; remove one`);
    const policy = byPlugin.get(plugin);
    const second = entry.get("authorizationPolicy");
    if (second.node && second.text !== policy?.name)
      second.problem(`is not the policy of the plugin "${plugin}", which guards this bundle`);
    add(own.node ? own : given, { bundle, plugin, policy });
  }

  for (const bundle of bundles.keys.filter((name) => !ofPlugins.has(name))) {
    const path = bundles.get(bundle, "path");
    const policy = bundles.get(bundle, "authorizationPolicy");
    if (path.node) add(path, { bundle, plugin: undefined, policy: byUi.get(bundle) });
    else if (bundle !== admin.text) path.problem(`is required, such as /${bundle}`);
    else if (policy.node) policy.problem("has no effect on /admin, which server.admin guards");
  }
  return mounts;
}

const pathOf = (field: Field) => field.text?.replace(/\/$/, "");

function isFree(path: string, field: Field, others: readonly DeclaredMount[]): boolean {
  const fold = (one: string) => `${one.toLowerCase()}/`;
  const own = OWN_ROOTS.find((name) => fold(path).startsWith(`/${name}/`));
  // The root gets only what no other mount has, so it overlaps none but another root.
  const holds = (outer: string, inner: string) =>
    outer ? fold(inner).startsWith(fold(outer)) : !inner;
  const other = others.find((one) => holds(one.path, path) || holds(path, one.path));
  if (own) field.problem(`overlaps the daemon's own /${own}; choose another path`);
  else if (other) field.problem(`overlaps ${other.field.name} (${other.path || "/"}); move one`);
  return !own && !other;
}
