// Parts of a JSON document are cut from its text. Parsing and writing them again would round large
// integers, such as ids. Every function here takes text that is known to be valid JSON.

const PUNCTUATION = /["[\]{},:]/g;

/**
 * The text of the value at a dotted path; "" is the whole. A number picks from a list, and -1 its
 * last item. A key may itself hold dots, as `@odata.nextLink` does.
 */
export function jsonTextAt(json: string, path: string): string | undefined {
  const text = json.trim();
  if (path === "") return text;
  const children = childrenOf(text);
  const keys = path.split(".");
  for (let taken = 1; taken <= keys.length; taken++) {
    const key = keys.slice(0, taken).join(".");
    const child =
      text.startsWith("[") && /^-?\d+$/.test(key)
        ? children.at(Number(key))
        : children.findLast((one) => one.key === key);
    const found = child && jsonTextAt(child.text, keys.slice(taken).join("."));
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The text of each item of a list. */
export const jsonItemsOf = (list: string): string[] => childrenOf(list).map(({ text }) => text);

interface Child {
  readonly key: string | undefined;
  readonly text: string;
}

function childrenOf(json: string): Child[] {
  const children: Child[] = [];
  const marks = new RegExp(PUNCTUATION);
  let depth = 0;
  let start = 1;
  let key: string | undefined;
  for (let found = marks.exec(json); found; found = marks.exec(json)) {
    const { 0: mark, index } = found;
    if (mark === '"') marks.lastIndex = endOfString(json, index);
    else if (mark === "[" || mark === "{") depth++;
    else {
      if (depth === 1) {
        const text = json.slice(start, index).trim();
        if (mark === ":") key = JSON.parse(text);
        else if (text) children.push({ key, text });
        start = index + 1;
      }
      if (mark === "]" || mark === "}") depth--;
    }
  }
  return children;
}

function endOfString(json: string, start: number): number {
  let at = start + 1;
  while (at < json.length && json[at] !== '"') at += json[at] === "\\" ? 2 : 1;
  return at + 1;
}
