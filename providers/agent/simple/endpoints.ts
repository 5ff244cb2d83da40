import { GestaltError } from "gestaltd/sdk";
import type { Settings } from "./config.js";

export type Api = "openai" | "openai-responses" | "anthropic";

/** A model server, with the names of the settings that describe it. */
export interface Endpoint {
  readonly prefix: string;
  readonly api: Api;
  readonly baseUrl: string;
  readonly apiKey: string | undefined;
  /** A vendor's own server is known to need a key; any other may not. */
  readonly needsKey: boolean;
  readonly keySetting: string;
  readonly urlSetting: string;
}

const BUILT_IN = [
  {
    prefix: "openai",
    api: "openai-responses",
    baseUrl: "https://api.openai.com/v1",
    keyField: "openaiApiKey",
  },
  {
    prefix: "anthropic",
    api: "anthropic",
    baseUrl: "https://api.anthropic.com/v1",
    keyField: "anthropicApiKey",
  },
] as const;

/** The built-in and the configured endpoints, by prefix. */
export function endpointsOf(settings: Settings): ReadonlyMap<string, Endpoint> {
  const prefixes = [
    ...BUILT_IN.map(({ prefix }) => prefix),
    ...Object.keys(settings.endpoints ?? {}),
  ];
  return new Map(prefixes.map((prefix) => [prefix, endpointOf(prefix, settings)]));
}

function endpointOf(prefix: string, settings: Settings): Endpoint {
  const builtIn = BUILT_IN.find((vendor) => vendor.prefix === prefix);
  const entry = settings.endpoints?.[prefix] ?? {};
  const entryPath = `${settings.path}.endpoints.${prefix}`;
  const urlSetting = `${entryPath}.baseUrl`;
  const spelled = entry.api ?? builtIn?.api ?? "openai";
  const api = spelled === "openai-compatible" ? "openai" : spelled;
  const [key, keySetting] =
    builtIn && entry.apiKey === undefined
      ? [settings[builtIn.keyField], `${settings.path}.${builtIn.keyField}`]
      : [entry.apiKey, `${entryPath}.apiKey`];
  return {
    prefix,
    api,
    baseUrl: checkedUrl(entry.baseUrl ?? builtIn?.baseUrl ?? "", api, urlSetting),
    // A key read from a file often ends in a newline, which no header can carry.
    apiKey: key?.trim() || undefined,
    needsKey: entry.baseUrl === undefined,
    keySetting,
    urlSetting,
  };
}

function checkedUrl(text: string, api: Api, setting: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password || url.search || url.hash) {
    throw new GestaltError(
      "invalid_argument",
      `${setting} must be a URL such as http://127.0.0.1:11434/v1, with no login or query`,
    );
  }
  // Anthropic's own clients take the bare origin.
  return api === "anthropic" && url.pathname === "/" ? `${url.origin}/v1` : url.href;
}
