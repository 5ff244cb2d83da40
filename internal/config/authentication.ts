import type { Field } from "./field.js";
import { checkReference, selectedEntry } from "./references.js";
import type { AuthenticationConfig } from "./types.js";

/** As a plugin's `auth.provider`, it stands for the daemon's own. */
const SERVER = "server";

export function readAuthentication(root: Field): AuthenticationConfig | undefined {
  const section = root.get("providers", "authentication");
  const provider = selectedEntry(root, "authentication");
  const byPlugin = new Map<string, string>();
  for (const plugin of root.get("plugins").keys) {
    const field = root.get("plugins", plugin, "auth", "provider");
    if (!field.text || (field.text === SERVER && !section.keys.includes(SERVER))) continue;
    checkReference(field, section);
    byPlugin.set(plugin, field.text);
  }
  if (provider === undefined) return undefined;
  const trustsLoopback = section.keys.some((name) => section.get(name, "source").text === "local");
  return { provider, trustsLoopback, byPlugin };
}
