import { Lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { createElement, Fragment, memo, type ReactNode, useMemo } from "react";
import { Code } from "./code.js";
import "./markdown.css";

/** Text past this is shown as it is, since all of it is parsed again whenever more arrives. */
const MAX_PARSED = 100_000;
const MAX_DEPTH = 24;
const ENTITIES = new Map(
  Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', apos: "'", nbsp: "\u00a0" }),
);

/** Markdown from anyone. It loads nothing, and HTML in it is shown as text. */
export const Markdown = memo(function Markdown({ children: text }: { children: string }) {
  const tokens = useMemo(() => lex(text.slice(0, MAX_PARSED)), [text]);
  return (
    <div className="markdown">
      {tokens.map((token, at) => (
        <Block key={at} token={token} last={at === tokens.length - 1} />
      ))}
      {text.length > MAX_PARSED && <p className="verbatim">{text.slice(MAX_PARSED)}</p>}
    </div>
  );
});

const Block = memo(
  ({ token }: { token: Token; last: boolean }) => nodeOf(token, 0),
  (before, now) => before.token.raw === now.token.raw && before.last === now.last,
);

function lex(text: string): Token[] {
  try {
    return Lexer.lex(text, { gfm: true, breaks: true });
  } catch {
    // Deep nesting overflows the parser's stack.
    return [{ type: "html", block: true, pre: false, raw: text, text }];
  }
}

/** The result's children are passed one by one, so they need no keys. */
const nodesOf = (tokens: readonly Token[], depth: number): ReactNode =>
  createElement(Fragment, null, ...tokens.map((token) => nodeOf(token, depth + 1)));

function nodeOf(unchecked: Token, depth: number): ReactNode {
  // Only an extension makes any other kind of token.
  const token = unchecked as MarkedToken;
  if (depth > MAX_DEPTH) return token.raw;
  switch (token.type) {
    case "space":
    case "def":
      return null;
    case "paragraph":
      return <p>{nodesOf(token.tokens, depth)}</p>;
    case "heading":
      return createElement(`h${Math.min(token.depth + 1, 6)}`, null, nodesOf(token.tokens, depth));
    case "blockquote":
    case "strong":
    case "em":
    case "del":
      return createElement(token.type, null, nodesOf(token.tokens, depth));
    case "hr":
    case "br":
      return createElement(token.type);
    case "list": {
      const list = token.ordered ? "ol" : "ul";
      return createElement(list, { start: token.start || undefined }, nodesOf(token.items, depth));
    }
    case "list_item":
      return <li>{nodesOf(token.tokens, depth)}</li>;
    case "checkbox":
      return token.checked ? "☑ " : "☐ ";
    case "code":
      return <Code label="the code">{token.text}</Code>;
    case "codespan":
      return <code>{token.text}</code>;
    case "table":
      return tableOf(token, depth);
    case "link":
      return linkTo(token.href, nodesOf(token.tokens, depth));
    case "image":
      return linkTo(token.href, `[image: ${token.text || token.href}]`);
    case "html":
      return token.block ? <p className="verbatim">{token.raw.trimEnd()}</p> : token.raw;
    case "escape":
      return token.text;
    case "text":
      return token.tokens ? nodesOf(token.tokens, depth) : decoded(token.raw);
    default:
      return unchecked.raw;
  }
}

function tableOf({ header, rows }: Tokens.Table, depth: number): ReactNode {
  const rowOf = (tag: "th" | "td", cells: readonly Tokens.TableCell[]) =>
    createElement(
      "tr",
      null,
      ...cells.map(({ align, tokens }) =>
        createElement(tag, { style: { textAlign: align ?? undefined } }, nodesOf(tokens, depth)),
      ),
    );
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: a keyboard can scroll only what has the focus
    <div className="table" tabIndex={0}>
      <table>
        <thead>{rowOf("th", header)}</thead>
        {createElement("tbody", null, ...rows.map((row) => rowOf("td", row)))}
      </table>
    </div>
  );
}

function linkTo(target: string, label: ReactNode): ReactNode {
  const href = decoded(target);
  if (!/^(https?:\/\/|mailto:)/i.test(href)) return label;
  return (
    <a href={href} title={href} target="_blank" rel="noreferrer">
      {label}
    </a>
  );
}

const decoded = (text: string): string =>
  text.replace(/&(?:#(\d{1,7}|x[\da-f]{1,6})|([a-z]+));/gi, (whole, number, name) => {
    if (name) return ENTITIES.get(name) ?? whole;
    const point = Number(`0${number}`);
    return point > 0 && point <= 0x10ffff ? String.fromCodePoint(point) : whole;
  });
