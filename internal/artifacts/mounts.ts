import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Field } from "../config/field.js";
import { ADMIN_PATH, type DeclaredMount } from "../config/mounts.js";
import { PACKAGE_ROOT } from "../config/package-root.js";
import { readSource } from "../config/source.js";
import type { Policy } from "../config/types.js";
import { type Manifest, manifestReader } from "./manifest.js";
import type { Releases } from "./releases.js";
import { localManifest, locateManifest } from "./source.js";
import { INDEX_PAGE, type UiRoute } from "./ui-routes.js";

const ADMIN_PAGE = "admin.html";
const CONSOLE: Bundle = { root: join(PACKAGE_ROOT, "dist/providers/ui/console"), routes: [] };

interface Bundle {
  /** The folder of its files. */
  readonly root: string;
  readonly routes: readonly UiRoute[];
}

/** A bundle, and where and to whom it is served. */
export interface Mount extends Bundle {
  /** With no final slash, so the root is empty. */
  readonly path: string;
  /** The file for the mount's own path, and for a navigation that finds no other. */
  readonly page: string;
  /** A page of the bundle that belongs to another mount. */
  readonly withheld: string | undefined;
  readonly isConsole: boolean;
  readonly plugin: string | undefined;
  /** `grantsOf` is the name under which roles are granted, beside the policy's own members. */
  readonly guard: { readonly policy: Policy; readonly grantsOf: string } | "admin" | undefined;
}

interface Parts {
  readonly root: Field;
  readonly releases: Releases;
  /** The plugins' manifests, by name. */
  readonly manifests: ReadonlyMap<string, Manifest>;
  readonly hasLogin: boolean;
  readonly warn: (message: string) => void;
}

/** Finds the bundle of each mount, and adds the mount of /admin. */
export async function prepareMounts(
  declared: readonly DeclaredMount[],
  { root, releases, manifests, hasLogin, warn }: Parts,
): Promise<Mount[]> {
  const readManifest = manifestReader(root.report);
  const bundleAt = (file: string | undefined, source: Field) =>
    bundleOf(file ? readManifest(file) : undefined, source);
  const bundles = new Map<string, Bundle | undefined>();
  for (const name of root.get("providers", "ui").keys) {
    const field = root.get("providers", "ui", name);
    const source = readSource(field.get("source"));
    const file =
      source && (await locateManifest({ entry: { kind: "ui", name, source }, field }, releases));
    bundles.set(name, bundleAt(file, field.get("source")));
  }
  const ownBundle = (plugin = "") => {
    const field = manifests.get(plugin)?.root.get("spec", "ui", "path");
    if (field?.text) return bundleAt(localManifest(field.resolvePath(field.text), field), field);
    const bundle = root.get("plugins", plugin, "ui", "bundle");
    return field && bundle.problem("is required, as the plugin's manifest has no spec.ui.path");
  };

  const adminEntry = root.get("server", "admin", "ui").text;
  const admin = adminEntry === undefined ? CONSOLE : bundles.get(adminEntry);
  const mounts = declared.flatMap(({ path, bundle: name, plugin, policy, field }): Mount[] => {
    const bundle = name === undefined ? ownBundle(plugin) : bundles.get(name);
    if (!bundle) return [];
    if (!policy && bundle.routes.some(({ allowedRoles }) => allowedRoles)) {
      const owner = plugin ? root.get("plugins", plugin) : root.get("providers", "ui", name ?? "");
      const missing = owner.get("authorizationPolicy");
      if (hasLogin)
        missing.problem(
          `is required, or anyone could load what ${field.name} keeps for allowedRoles`,
        );
      else warn(`${missing.name} is not set, so the bundle's allowedRoles guard nothing`);
    }
    const isConsole = bundle.root === CONSOLE.root;
    const withheld = isConsole || bundle.root === admin?.root ? ADMIN_PAGE : undefined;
    // No plugin's name has a dot.
    const guard = policy && { policy, grantsOf: plugin ?? `ui.${name}` };
    return [{ ...bundle, path, page: INDEX_PAGE, withheld, isConsole, plugin, guard }];
  });
  return admin ? [...mounts, adminMount(admin)] : mounts;
}

function adminMount(bundle: Bundle): Mount {
  const isConsole = bundle.root === CONSOLE.root;
  const hasOwnPage = isConsole || existsSync(join(bundle.root, ADMIN_PAGE));
  return {
    ...bundle,
    path: ADMIN_PATH,
    page: hasOwnPage ? ADMIN_PAGE : INDEX_PAGE,
    withheld: hasOwnPage ? INDEX_PAGE : undefined,
    isConsole,
    plugin: undefined,
    // The console's files hold nothing of a deployment's, and have the page that logs in.
    guard: isConsole ? undefined : "admin",
  };
}

function bundleOf(manifest: Manifest | undefined, source: Field): Bundle | undefined {
  if (!manifest) return undefined;
  const { kind = "ui" } = manifest.values;
  if (kind !== "ui") return source.problem(`has a manifest of kind "${kind}", but needs "ui"`);
  const root = readAssetRoot(manifest.root);
  return root === undefined ? undefined : { root, routes: manifest.routes };
}

/** The folder of a ui manifest's files, once they are built. */
export function readAssetRoot(manifest: Field): string | undefined {
  const field = manifest.get("spec", "assetRoot");
  if (!field.text) return undefined;
  const root = field.resolvePath(field.text);
  if (existsSync(join(root, INDEX_PAGE))) return root;
  return field.problem(`leads to ${root}, which has no ${INDEX_PAGE}; build it first`);
}
