import type { JsonObject, JsonValue } from "../../../../sdk/json.js";
import { isLoopback } from "../../../../sdk/loopback.js";
import { isLocal } from "./reader.js";
import { objectOf, textOf } from "./values.js";

/**
 * The first of `servers` that can be called. Documents often begin with their author's localhost, so
 * such a server comes last. A variable that is `filled` stays in the URL, and any other takes its default.
 */
export function chooseServer(
  servers: readonly JsonValue[],
  documentUrl: URL,
  filled: ReadonlySet<string>,
): string | undefined {
  const usable = servers.flatMap((server) => {
    const template = withDefaults(objectOf(server), filled);
    const url = template === undefined ? undefined : absolute(template, documentUrl);
    const sample = url && URL.parse(url.replace(/:\{[^{}]+\}/, "").replace(/\{[^{}]+\}/g, "x"));
    if (!url || !sample || sample.username || sample.password || /[?#]/.test(url)) return [];
    return { url: url.replace(/\/+$/, ""), isLoopback: isLoopback(sample) };
  });
  const skipsLoopback = isLocal(documentUrl) || !isLoopback(documentUrl);
  return (usable.find((one) => !(skipsLoopback && one.isLoopback)) ?? usable[0])?.url;
}

function withDefaults({ url, variables }: JsonObject, filled: ReadonlySet<string>) {
  let isWhole = true;
  const text = (textOf(url) ?? "/").replace(/\{([^{}]+)\}/g, (placeholder, name: string) => {
    if (filled.has(name)) return placeholder;
    const fallback = objectOf(objectOf(variables)[name]).default;
    isWhole &&= typeof fallback === "string" || typeof fallback === "number";
    return String(fallback);
  });
  return isWhole ? text.trim() : undefined;
}

function absolute(template: string, documentUrl: URL): string | undefined {
  if (/^https?:\/\//i.test(template)) return template;
  if (template.startsWith("//"))
    return (isLocal(documentUrl) ? "https:" : documentUrl.protocol) + template;
  const url = URL.parse(template, documentUrl.href);
  if (!url || isLocal(url) || url.origin !== documentUrl.origin) return undefined;
  return url.origin + url.pathname.replaceAll("%7B", "{").replaceAll("%7D", "}");
}
