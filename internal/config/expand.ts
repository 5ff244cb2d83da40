// biome-ignore-all lint/suspicious/noTemplateCurlyInString: messages show the placeholder syntax
import type { Report } from "./problems.js";
import { looksSecret } from "./redact.js";
import { readValueFile } from "./text-file.js";
import { fieldName, type Node, walk } from "./tree.js";
import type { Environment } from "./types.js";

/** An escape, a placeholder, or the start of a malformed one. */
const TOKEN = /\$\$\{|\$\{([A-Za-z_]\w*)(?::-((?:(?!\$\{)[^}])*))?\}|\$\{/g;

const MALFORMED =
  'has a malformed placeholder; write ${NAME} or ${NAME:-default}, or $${ for a literal "${"';

/**
 * Replaces the placeholders in every value. This follows parsing, so a variable's content is never
 * read as YAML, and it follows layering, so a value that was overridden needs no variable.
 */
export function expandPlaceholders(root: Node, env: Environment, report: Report): void {
  walk(root, (node, path) => {
    const fail = (complaint: string) => {
      report(node.at, `${fieldName(path)} ${complaint}`);
      node.invalid = true;
      return "";
    };
    if (/\$\{\w/.test(String(path.at(-1))))
      fail("has a placeholder in its key; only values expand");
    if (node.type !== "scalar" || typeof node.value !== "string") return;

    node.text = node.value.replace(TOKEN, (token, name?: string, fallback?: string) => {
      if (token === "$${") return "${";
      if (name === undefined) return fail(MALFORMED);
      const found = readVariable(name, env);
      if (found && "failure" in found) {
        return fail(`needs ${name}, but the file that ${name}_FILE names ${found.failure}`);
      }
      const value = found?.text || (fallback ?? found?.text);
      if (value === undefined) {
        return fail(
          `needs the variable ${name}, which is not set; set ${name} or ${name}_FILE, or write \${${name}:-default}`,
        );
      }
      node.untyped = true;
      if (looksSecret(name)) node.secrets = [...(node.secrets ?? []), value];
      return value;
    });
    node.value = node.text;
  });
}

export function variableOf(env: Environment, name: string): string | undefined {
  return Object.hasOwn(env, name) ? env[name] : undefined;
}

function readVariable(name: string, env: Environment) {
  const text = variableOf(env, name);
  if (text !== undefined) return { text };
  const file = variableOf(env, `${name}_FILE`);
  return file ? readValueFile(file) : undefined;
}
