import type { FromSchema } from "json-schema-to-ts";
import type { Field } from "../../config/field.js";
import type { connections } from "../../config/schema/connections.js";
import { type FieldsAuth, readFieldsAuth, readPlatformValues } from "./connection-fields.js";
import { type McpOAuth, type OAuth2, readMcpOAuth, readOAuth2 } from "./connection-oauth.js";
import type { SpecContext } from "./types.js";
import { placeholdersOf, readUrl } from "./url.js";

export type RawConnections = FromSchema<typeof connections>;
type RawConnection = RawConnections[string];
export type RawAuth = NonNullable<RawConnection["auth"]>;

export interface ConnectionSpec {
  readonly name: string;
  readonly displayName: string | undefined;
  readonly mode: "none" | "user" | "platform";
  readonly auth: FieldsAuth | OAuth2 | McpOAuth;
  /** In platform mode, the operator's value for each field. Undefined while there is none. */
  readonly platformValues: Readonly<Record<string, string>> | undefined;
  readonly params: NonNullable<RawConnection["params"]>;
  readonly discovery: AccountDiscovery | undefined;
  /** What the operator has yet to configure before it can be used. */
  readonly lack: string | undefined;
  /** Every URL that it names. Their hosts may be private ones. */
  readonly urls: readonly string[];
}

export interface AccountDiscovery {
  readonly url: string;
  readonly itemsPath: string;
  readonly idPath: string;
  readonly namePath: string;
  /** For each param, its path in an item. */
  readonly metadata: Readonly<Record<string, string>>;
}

export function readConnections(
  field: Field,
  raw: RawConnections,
  context: SpecContext,
): Map<string, ConnectionSpec> {
  // The client in the plugin's config was registered with one server, and must not reach another.
  const isConfigTaken = Object.values(raw).some((one) => typeOf(one) === "oauth2");
  return new Map(
    Object.entries(raw).map(([name, one]) => {
      const config = isConfigTaken && typeOf(one) === "mcp_oauth" ? {} : context.config;
      const connection = readConnection(name, field.get(name), one, { ...context, config });
      if (connection.lack) context.warn(`plugin "${context.name}": ${connection.lack}`);
      return [name, connection];
    }),
  );
}

/** Without `auth.type`, the other fields say which is meant. */
function typeOf({ mode, auth = {} }: RawConnection): NonNullable<RawAuth["type"]> {
  if (mode === "none") return "none";
  if (auth.type) return auth.type;
  if (auth.authorizationUrl || auth.tokenUrl) return "oauth2";
  if (auth.credentials || auth.authMapping) return "manual";
  return mode ? "bearer" : "none";
}

function readConnection(
  name: string,
  field: Field,
  raw: RawConnection,
  context: SpecContext,
): ConnectionSpec {
  const { displayName, params = {} } = raw;
  const type = typeOf(raw);
  const { mode = type === "none" ? "none" : "user" } = raw;
  if (raw.auth?.token && raw.mode === undefined)
    field.get("auth", "token").problem('is shared by all callers, so it needs "mode: platform"');
  const auth = readAuth(field.get("auth"), raw.auth ?? {}, mode, type, context);
  const platformValues =
    mode === "platform" && "fields" in auth
      ? readPlatformValues(field.get("auth", "token"), auth, context)
      : undefined;
  const discovery = mode === "user" ? readDiscovery(field.get("discovery"), raw) : undefined;
  const tokenUrls = auth.type === "oauth2" ? [auth.authorizationUrl, auth.tokenUrl] : [];
  const connection = { name, displayName, mode, auth, platformValues, params, discovery };
  checkParams(field, connection);

  const plugin = `plugins.${context.name}`;
  let lack: string | undefined;
  if (mode === "platform" && !platformValues)
    lack = `connection "${name}" has no credential until ${plugin}.connections.${name}.auth.token is set`;
  if (auth.type === "oauth2" && !auth.client)
    lack = `connection "${name}" has no OAuth client until ${plugin}.config.clientId is set`;
  return { ...connection, lack, urls: [...tokenUrls, ...(discovery ? [discovery.url] : [])] };
}

function readAuth(
  field: Field,
  raw: RawAuth,
  mode: ConnectionSpec["mode"],
  type: NonNullable<RawAuth["type"]>,
  context: SpecContext,
): ConnectionSpec["auth"] {
  if (type !== "oauth2" && type !== "mcp_oauth") return readFieldsAuth(field, raw, type, context);
  // An operator may give all callers one token of an API whose manifest has each of them log in.
  if (mode === "platform") return readFieldsAuth(field, {}, "bearer", context);
  return (type === "oauth2" ? readOAuth2 : readMcpOAuth)(field, raw, context);
}

function readDiscovery(field: Field, { discovery }: RawConnection): AccountDiscovery | undefined {
  if (!discovery) return undefined;
  const { itemsPath = "", idPath = "id", namePath = "name", metadata = {} } = discovery;
  return { url: readUrl(field.get("url")) ?? "", itemsPath, idPath, namePath, metadata };
}

/** Every param must be able to have a value by the time that it is needed. */
function checkParams(
  field: Field,
  { mode, auth, params, discovery }: Pick<ConnectionSpec, "mode" | "auth" | "params" | "discovery">,
): void {
  const asked = Object.keys(params).filter((name) => !params[name]?.from);
  const fromToken = auth.type === "oauth2" ? auth.tokenMetadata : [];
  const checkUrl = (url: Field, known: readonly string[]) => {
    for (const name of placeholdersOf(url.text ?? ""))
      if (!known.includes(name))
        url.problem(`needs {${name}}, which is no param that is asked for`);
  };
  if (auth.type === "oauth2")
    for (const key of ["authorizationUrl", "tokenUrl"]) checkUrl(field.get("auth", key), asked);
  if (discovery) checkUrl(field.get("discovery", "url"), [...asked, ...fromToken]);
  if (mode === "user") return;
  for (const [name, param] of Object.entries(params)) {
    if (param.required && param.default === undefined)
      field.get("params", name).problem(`needs a default, as nobody connects in mode ${mode}`);
  }
}
