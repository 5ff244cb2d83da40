import { randomUUID } from "node:crypto";
import { SchemaChecker } from "../../../internal/broker/index.js";
import { BUILT_IN_PLUGINS } from "../../../internal/config/entries.js";
import { suggest } from "../../../internal/config/suggest.js";
import { withRecords } from "../../../internal/daemon/records.js";
import { subjectOf } from "../../../internal/identity/authenticator.js";
import { createIdentity } from "../../../internal/identity/index.js";
import { checkKeys } from "../../../internal/identity/key-rotation.js";
import { toPermissions } from "../../../internal/identity/permits.js";
import { createTelemetry, silenced } from "../../../internal/telemetry/index.js";
import { newToken } from "../../../sdk/client/schemas/auth.js";
import { GestaltError } from "../../../sdk/errors.js";
import { type DeploymentFlags, load, requireConfig } from "../load.js";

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
  const telemetry = createTelemetry(silenced(config));
  const { token } = await withRecords(deployment, telemetry, process.env, async (records) => {
    await checkKeys(records.store, records.keys);
    const { users, tokens } = createIdentity({
      ...records,
      config: config.server,
      hosted: [],
      telemetry,
    });
    const user = await (subject === undefined
      ? users.findOrCreateByEmail(email)
      : users.findOrCreate(subject));
    const from = { requestId: randomUUID(), source: "cli", depth: 0 };
    return tokens.create({ ...from, subject: subjectOf(user, "none") }, request);
  });
  console.log(token);
}
