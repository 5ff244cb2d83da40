import type { JsonObject } from "../../../../sdk/json.js";
import type { RawConnections } from "../connections.js";
import type { ApiDocument } from "./document.js";
import { HEADER_NAME, parameterKey } from "./request.js";
import { swaggerScheme } from "./swagger.js";
import type { ApiOperation } from "./types.js";
import { listOf, objectOf, textOf, textsOf } from "./values.js";

type Connection = RawConnections[string];
type Auth = NonNullable<Connection["auth"]>;
export type Schemes = ReadonlyMap<string, JsonObject>;

export function schemesOf(document: ApiDocument): Schemes {
  const { root, isSwagger } = document;
  const follow = (value: JsonObject[string] | undefined) => {
    try {
      return document.follow(value);
    } catch {
      // It is then a scheme of no known type, which matters only if it is needed.
      return {};
    }
  };
  const written = isSwagger ? root.securityDefinitions : follow(root.components).securitySchemes;
  return new Map(
    Object.entries(follow(written)).map(([name, scheme]) => [
      name,
      isSwagger ? swaggerScheme(follow(scheme)) : follow(scheme),
    ]),
  );
}

/** The `parameterKey` of where a scheme's credential goes. */
export const credentialKey = (scheme: JsonObject): string =>
  scheme.type === "apiKey"
    ? parameterKey(String(scheme.in), String(scheme.name))
    : parameterKey("header", "authorization");

export interface Implied {
  readonly connection?: Connection;
  /** The names of schemes that are needed, where no connection can give them. */
  readonly unmet?: readonly string[];
}

/**
 * A plugin has one default connection, which every call then needs. So there is one only if the
 * document as a whole, or half of its operations, cannot do without. `given` has the `parameterKey`
 * of each header that the spec sends anyway.
 */
export function impliedBy(
  document: ApiDocument,
  schemes: Schemes,
  operations: readonly ApiOperation[],
  { given, base }: { given: ReadonlySet<string>; base: string | undefined },
): Implied {
  const lacking = (requirement: JsonObject) =>
    Object.keys(requirement)
      .filter((name) => !given.has(credentialKey(schemes.get(name) ?? {})))
      .sort();
  const isNeeded = (security: readonly JsonObject[]) =>
    security.length > 0 && security.every((one) => lacking(one).length > 0);
  const secured = operations.filter(({ security }) => isNeeded(security));
  const isGeneral = isNeeded(listOf(document.root.security).map(objectOf));
  if (secured.length === 0 || (!isGeneral && secured.length * 2 < operations.length)) return {};

  const choices = new Map<string, { names: string[]; uses: number; scopes: Set<string> }>();
  for (const requirement of secured.flatMap(({ security }) => security)) {
    const names = lacking(requirement);
    const choice = choices.get(names.join()) ?? { names, uses: 0, scopes: new Set() };
    choices.set(names.join(), choice);
    choice.uses++;
    for (const scope of Object.values(requirement).flatMap(textsOf)) choice.scopes.add(scope);
  }
  const ranked = [...choices.values()].sort((a, b) => b.uses - a.uses);
  for (const { names, scopes } of ranked) {
    const needed = names.map((name) => [name, schemes.get(name) ?? {}] as const);
    const [only] = needed.length === 1 ? needed : [];
    const auth = (only && tokenAuth(only[1], [...scopes], base)) ?? manualAuth(needed);
    if (auth) return { connection: { mode: "user", auth } };
  }
  return { unmet: ranked[0]?.names };
}

function tokenAuth(
  scheme: JsonObject,
  scopes: string[],
  base: string | undefined,
): Auth | undefined {
  const flow = objectOf(objectOf(scheme.flows).authorizationCode);
  const [authorizationUrl, tokenUrl] = [flow.authorizationUrl, flow.tokenUrl].map((written) => {
    const url = textOf(written) ? URL.parse(String(written), base) : undefined;
    const isSound = url && /^https?:$/.test(url.protocol) && !url.username && !url.password;
    return isSound && !/[{}]|%7B/.test(url.href) ? url.href : undefined;
  });
  if (scheme.type === "oauth2" && authorizationUrl && tokenUrl)
    return { type: "oauth2", authorizationUrl, tokenUrl, scopes };
  // For the other flows, a person brings a token that they got elsewhere.
  const isToken = scheme.type === "oauth2" || scheme.type === "openIdConnect";
  return isToken || isHttp(scheme, "bearer") ? { type: "bearer" } : undefined;
}

function manualAuth(needed: readonly (readonly [string, JsonObject])[]): Auth | undefined {
  const credentials: NonNullable<Auth["credentials"]> = [];
  const authMapping: NonNullable<Auth["authMapping"]> = {};
  const ask = (wanted: string, label: string, description?: string) => {
    const plain = wanted.replace(/[^\w-]+/g, "_").replace(/^[^a-z]+/i, "") || "key";
    const name = credentials.some((one) => one.name === plain) ? plain + credentials.length : plain;
    credentials.push({ name, label, ...(description && { description }) });
    return { valueFrom: { credentialFieldRef: { name } } };
  };
  for (const [name, scheme] of needed) {
    const key = scheme.type === "apiKey" ? textOf(scheme.name) : undefined;
    const place = scheme.in === "header" ? "headers" : scheme.in === "query" ? "query" : undefined;
    const description = textOf(scheme.description)?.slice(0, 500);
    if (key && place && (place === "query" || HEADER_NAME.test(key))) {
      authMapping[place] = { ...authMapping[place], [key]: ask(name, key, description) };
    } else if (isHttp(scheme, "basic")) {
      const username = ask("username", "Username", description);
      authMapping.basic = { username, password: ask("password", "Password") };
    } else return undefined;
  }
  return { type: "manual", credentials, authMapping };
}

const isHttp = ({ type, scheme }: JsonObject, name: string) =>
  type === "http" && textOf(scheme)?.toLowerCase() === name;
