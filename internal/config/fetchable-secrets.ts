import { readMembers, refuseEmpty, requirePolicy } from "./authorization.js";
import { isSecretsProcess } from "./built-in.js";
import type { Field } from "./field.js";
import { checkReference, defaultEntry } from "./references.js";
import type { RawConfig } from "./schema/index.js";
import { type BuiltInLocation, locateBuiltIn } from "./secret-refs.js";
import type { PolicyMember } from "./types.js";

export type SecretLocation =
  | BuiltInLocation
  /** At a secrets provider that runs as a process. */
  | { readonly provider: string; readonly name: string };

/** A secret that the built-in plugin gives out. Its value is no part of the config. */
export interface FetchableSecret {
  /** What callers ask for. */
  readonly name: string;
  /** Its place in the config, for messages. */
  readonly field: string;
  readonly description: string | undefined;
  readonly location: SecretLocation;
  readonly members: readonly PolicyMember[];
  readonly allowedRoles: readonly string[];
}

export function readFetchableSecrets(root: Field, raw: RawConfig): FetchableSecret[] {
  const section = root.get("server", "secrets");
  const fetchable = section.get("fetchable");
  const policy = section.get("authorizationPolicy");
  if (policy.node && fetchable.keys.length === 0)
    policy.problem(`has no effect without a secret in ${fetchable.name}`);

  return fetchable.keys.flatMap((name) => {
    const field = fetchable.get(name);
    const { members = [], allowedRoles } = raw.server?.secrets?.fetchable?.[name] ?? {};
    const [listed, roles] = [field.get("members"), field.get("allowedRoles")];
    if (members.length === 0 && !listed.invalid && !roles.node)
      field.problem('is for nobody; give it "members" or "allowedRoles"');
    requirePolicy(section, roles);
    refuseEmpty(roles, allowedRoles);
    const rest = {
      name,
      field: field.name,
      description: field.get("description").text,
      members: readMembers(listed, members.length, "member"),
      allowedRoles: allowedRoles ?? [],
    };
    const location = locate(root, field, field.get("name").text ?? name);
    return location ? [{ ...rest, location }] : [];
  });
}

function locate(root: Field, secret: Field, name: string): SecretLocation | undefined {
  const providers = root.get("providers", "secrets");
  const named = secret.get("provider");
  checkReference(named, providers);
  const provider =
    named.text ?? root.get("server", "providers", "secrets").text ?? defaultEntry(providers);
  if (provider === undefined) {
    return named.problem(
      providers.keys.length > 0
        ? `is required with several entries; choose from: ${providers.keys.join(", ")}`
        : `needs an entry in ${providers.name}; add one, such as "env" with "source: env"`,
    );
  }
  const entry = providers.get(provider);
  if (isSecretsProcess(entry)) return { provider, name };
  return locateBuiltIn(entry, name, secret.get("name"));
}
