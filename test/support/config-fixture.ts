import { join } from "node:path";
import type { Deployment } from "../../internal/artifacts/index.js";
import { ConfigError, type Environment } from "../../internal/config/index.js";
import { loadWithSecrets } from "../../internal/daemon/load.js";
import { type Files, scratchFolder } from "./scratch-folder.js";

export function manifest(kind: string, rest = ""): string {
  return `kind: ${kind}\nsource: example.com/${kind}\nversion: 1.0.0\nentrypoint: {artifactPath: ../main.js}\n${rest}`;
}

/** A valid `base.yaml`, and a local provider of each kind in a folder of that name. */
export const BASE_FILES: Files = {
  "base.yaml": `server:
  encryptionKey: correct horse battery
  providers: {indexeddb: main}
providers:
  indexeddb:
    main: {source: ./indexeddb}
`,
  "main.js": "",
  ...Object.fromEntries(
    ["indexeddb", "cache", "agent", "plugin"].map((kind) => [
      `${kind}/manifest.yaml`,
      manifest(kind),
    ]),
  ),
};

export interface Setup {
  readonly files?: Files;
  /** In values, `<folder>` stands for the folder of the files. */
  readonly env?: Readonly<Record<string, string>>;
  /** The default is `base.yaml`, then `c.yaml`, which holds the overlay. */
  readonly layers?: readonly string[];
}

function arrange(overlay: string, { files, env = {}, layers = ["base.yaml", "c.yaml"] }: Setup) {
  const folder = scratchFolder({ ...BASE_FILES, "c.yaml": overlay, ...files });
  const variables: Environment = Object.fromEntries(
    Object.entries(env).map(([name, value]) => [name, value.replace("<folder>", folder)]),
  );
  const paths = layers.map((layer) => join(folder, layer));
  return { folder, loading: loadWithSecrets(paths, { env: variables }) };
}

export async function load(
  overlay: string,
  setup: Setup = {},
): Promise<Deployment & { folder: string }> {
  const { folder, loading } = arrange(overlay, setup);
  return { ...(await loading), folder };
}

/** The lines of the error, with paths relative to the folder. */
export async function problemsOf(overlay: string, setup: Setup = {}): Promise<string[]> {
  const { folder, loading } = arrange(overlay, setup);
  try {
    await loading;
    return [];
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return error.message.replaceAll(`${folder}/`, "").split("\n");
  }
}
