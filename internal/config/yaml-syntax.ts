import type { ErrorCode, YAMLError } from "yaml";

export const NOT_UTF8 = "this value is not UTF-8 text; save the file as UTF-8";
export const NO_BREAK_SPACE = "the line holds a no-break space; use a plain one";
const QUOTE_IT = "if this is one value, put it in quotes";
const ALIGNMENT = "the indentation is wrong; the keys of one map start in the same column";

/** The parser's own messages may quote the file, and so a secret. These never do. */
const MESSAGES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape; use single quotes",
  BAD_INDENT: ALIGNMENT,
  BAD_SCALAR_START: "a value that starts with this character must be in quotes",
  BLOCK_AS_IMPLICIT_KEY: `a value holds ": ", or the next line is indented too far; ${QUOTE_IT}`,
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon',
  RESOURCE_EXHAUSTION: "the file is nested too deeply",
  TAB_AS_INDENT: "a tab is used to indent; YAML allows only spaces",
  TAG_RESOLVE_FAILED: `"!" starts a YAML tag, and tags are not supported; ${QUOTE_IT}`,
};

/** Messages of the parser that are known to hold nothing from the file. */
const HARMLESS =
  /^(Missing (closing .quote|, (or : )?between flow \w+ items)|Flow (map|sequence) (in block collection )?must [a-z ]+[\]}]|Comments must be separated[a-z ]+)$/;

export function describeSyntaxError(error: YAMLError, line: string): string {
  if (/^ *\t/.test(line) && !/^\s*["{}[\]]/.test(line)) return `${MESSAGES.TAB_AS_INDENT}`;
  if (/^(<{7}|={7}|>{7})/.test(line)) return "the file holds an unresolved merge conflict";
  if (line.startsWith("```")) return "the file holds a Markdown fence; remove the ``` lines";
  if (/(^|:) *\u00A0/.test(line)) return NO_BREAK_SPACE;
  // In Shift JIS or GBK, the second byte of a letter can be a backslash.
  if (error.code === "BAD_DQ_ESCAPE" && line.includes("\uFFFD")) return NOT_UTF8;
  if (HARMLESS.test(error.message)) return `invalid YAML: ${error.message.toLowerCase()}`;
  if (error.message.startsWith("Implicit map keys")) return `${MESSAGES.MULTILINE_IMPLICIT_KEY}`;
  return MESSAGES[error.code] ?? `invalid YAML; check the indentation, and ${QUOTE_IT}`;
}

const STARTS_AS_JSON = /^\s*(\/[/*]|\{\s*["/])/;
const STRING_OR_COMMENT = /"(?:[^"\\\n]|\\.)*"?|#.*|(?<![:/])\/[/*]/g;

/** Where a JSON file has a JavaScript comment, which YAML would read as part of a key or a value. */
export function findJsonComment(text: string): number | undefined {
  if (!STARTS_AS_JSON.test(text)) return undefined;
  for (const { 0: token, index } of text.matchAll(STRING_OR_COMMENT)) {
    if (token.startsWith("/")) return index;
  }
  return undefined;
}

/** Unicode sets these code points aside for a program's internal use. */
const STAND_INS = "\uFDD0\uFDD1\uFDD2\uFDD3\uFDD4\uFDD5\uFDD6";
const INDICATORS = "{}[],:#";

/**
 * Hides YAML's punctuation inside each placeholder from the parser, so that `[${A}, ${B:-x,y}]` is
 * a list of two. No position changes.
 */
export function shieldPlaceholders(text: string): string {
  return text.replace(/\$\{\w+(:-[^}\n]{0,4096})?\}/g, (placeholder) =>
    placeholder.replace(/[{}[\],:#]/g, (mark) => STAND_INS.charAt(INDICATORS.indexOf(mark))),
  );
}

export function unshield(text: string): string {
  return text.replace(/[\uFDD0-\uFDD6]/g, (mark) => INDICATORS.charAt(STAND_INS.indexOf(mark)));
}
