// The program behind a source provider: node run-source.js FILE [EXPORT]
import { register } from "node:module";
import { pathToFileURL } from "node:url";
import { register as registerTypeScript } from "tsx/esm/api";
// Loaded before the hooks, which make every later import a round trip to another thread.
import { type Provider, serve } from "../index.js";

const isProvider = (value: unknown): value is Provider =>
  typeof value === "object" && value !== null && "kind" in value && "open" in value;

const [path = "", exportName] = process.argv.slice(2);
registerTypeScript();
register("./source-hooks.js", import.meta.url);

const exported: Record<string, unknown> = await import(pathToFileURL(path).href).catch((error) => {
  // A syntax error's stack is the compiler's, and would bury the line that the author needs.
  if (error?.name !== "TransformError") throw error;
  console.error(error.message);
  process.exit(1);
});
const names = exportName ? [exportName] : ["provider", "plugin", "default"];
const provider = names.map((name) => exported[name]).find(isProvider);
if (!provider) {
  console.error(
    `${path} exports no provider as ${names.join(" or ")}; export what definePlugin or another define function returns`,
  );
  process.exit(1);
}
await serve(provider);
