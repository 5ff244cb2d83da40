import { Field } from "../../config/field.js";
import { ConfigError, type Problem } from "../../config/problems.js";
import { emptyLock } from "../lockfile.js";
import { Releases } from "../releases.js";
import { specReader } from "../spec/index.js";
import type { Project } from "./project.js";

/** Whatever is merely missing, a deployment's config may give. */
const LEFT_TO_CONFIG = /" is required/;

/** Reads a plugin's spec as a daemon would, and fetches nothing. It throws a ConfigError. */
export async function withSpecChecked(project: Project): Promise<Project> {
  const { tree, values, directory, identity } = project;
  if (identity.kind !== "plugin") return project;
  const problems: Problem[] = [];
  const root = Field.root(tree, (at, message) => problems.push({ at, message }));
  const releases = new Releases({
    ...{ mode: "offline", directory, base: directory, lockfile: "", lock: emptyLock() },
    ...{ env: {}, progress: undefined },
  });
  await specReader(releases)({ root, values }, undefined, {
    ...{ name: identity.package, config: {}, env: {}, egress: { allowedHosts: undefined } },
    keepSecret() {},
    warn() {},
  });
  const faults = problems.filter(({ message }) => !LEFT_TO_CONFIG.test(message));
  if (faults.length > 0) throw new ConfigError(faults);
  return { ...project, unchecked: [...project.unchecked, ...problems] };
}
