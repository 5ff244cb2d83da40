import { SchemaChecker } from "../../../internal/broker/index.js";
import { BUILT_IN_PLUGINS } from "../../../internal/config/entries.js";
import { suggest } from "../../../internal/config/suggest.js";
import { subjectOf } from "../../../internal/identity/authenticator.js";
import { createIdentity } from "../../../internal/identity/index.js";
import { checkKeys } from "../../../internal/identity/key-rotation.js";
import { toPermissions } from "../../../internal/identity/permits.js";
import { newToken } from "../../../sdk/client/schemas/auth.js";
import { GestaltError } from "../../../sdk/errors.js";
import { type DeploymentFlags, load, requireConfig } from "../load.js";
import { withAuditedRecords } from "./audited-records.js";

interface TokenOptions extends DeploymentFlags {
  readonly subject?: string;
  readonly email?: string;
  readonly name: string;
  readonly ttl?: string;
  readonly permit?: readonly string[];
}

/** Whoever has the config has the database, so this asks for no other proof. */
export async function createToken(options: TokenOptions): Promise<void> {
  const { subject, email = "", name, ttl, permit } = options;
  const permits = permit?.map((text) => {
    const [plugin = "", operation] = text.split(/:(.*)/s);
    return { plugin, operation };
  });
  const permissions = permits && toPermissions(permits);
  const request = new SchemaChecker().parse(newToken, { name, ttl, permissions });
  const deployment = await load(requireConfig(options), options, "offline");
  const { config } = deployment;
  const plugins = config.providers.flatMap(({ kind, name }) => (kind === "plugin" ? [name] : []));
  const stray = permits?.find(({ plugin }) => ![...plugins, ...BUILT_IN_PLUGINS].includes(plugin));
  if (stray) {
    const advice = suggest(stray.plugin, plugins);
    throw new GestaltError("not_found", `--permit names no plugin of the config; ${advice}`);
  }
  const { token } = await withAuditedRecords(deployment, async ({ from, ...records }) => {
    await checkKeys(records.store, records.keys);
    const { users, tokens } = createIdentity({ ...records, config: config.server, hosted: [] });
    const user = await (subject === undefined
      ? users.findOrCreateByEmail(email)
      : users.findOrCreate(subject));
    return tokens.create({ ...from, subject: subjectOf(user, "none") }, request);
  });
  console.log(token);
}
