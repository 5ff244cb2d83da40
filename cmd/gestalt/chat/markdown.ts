import { Lexer, type MarkedToken, type Token, type Tokens } from "marked";
import { BLANK, type Line, line, printable, type Span, span, widthOf } from "../terminal/rows.js";
import type { Style } from "../terminal/terminal.js";

const ENTITIES = new Map(Object.entries({ amp: "&", lt: "<", gt: ">", quot: '"', nbsp: " " }));
const GAP = "  ";

/** Only extensions make other tokens, and there are none. */
const known = (tokens: readonly Token[]) => tokens as readonly MarkedToken[];

export function parseMarkdown(source: string): readonly MarkedToken[] {
  try {
    return known(new Lexer({ gfm: true }).lex(source));
  } catch {
    // Nesting too deep for the parser's stack.
    return [{ type: "text", raw: source, text: source }];
  }
}

/** Blocks, with a blank line between each two. `width` decides only how a table is laid out. */
export function renderBlocks(tokens: readonly Token[], width: number): Line[] {
  return known(tokens)
    .map((token) => renderBlock(token, width))
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index > 0 ? [BLANK, ...lines] : lines));
}

function renderBlock(token: MarkedToken, width: number): Line[] {
  switch (token.type) {
    case "space":
    case "checkbox":
      return [];
    case "heading": {
      const marker = span(`${"#".repeat(token.depth)} `, "dim");
      return [{ lead: [marker], spans: inline(token.tokens, ["bold"]) }];
    }
    case "paragraph":
    case "text":
      return [line(...inline(token.tokens ?? [token], []))];
    case "code":
      return token.text
        .split("\n")
        .map((text) => ({ lead: [span(GAP)], spans: [span(text, "cyan")] }));
    case "blockquote": {
      const bar = span("│ ", "dim");
      return indented(renderBlocks(token.tokens, width - 2), bar, bar);
    }
    case "list":
      return token.items.flatMap((item, index) => {
        const marker = token.ordered ? `${Number(token.start) + index}. ` : "• ";
        return renderItem(
          item,
          item.task ? `${marker}[${item.checked ? "x" : " "}] ` : marker,
          width,
        );
      });
    case "table":
      return renderTable(token, width);
    case "hr":
      return [line(span("─".repeat(Math.max(Math.min(width, 40), 3)), "dim"))];
    default:
      return [line(span(token.raw.trimEnd()))];
  }
}

function renderItem({ tokens }: Tokens.ListItem, marker: string, width: number): Line[] {
  const lines = known(tokens).flatMap((token) => renderBlock(token, width - marker.length));
  return indented(
    lines.length > 0 ? lines : [BLANK],
    span(marker),
    span(" ".repeat(marker.length)),
  );
}

function indented(lines: readonly Line[], first: Span, rest: Span): Line[] {
  return lines.map(({ spans, lead = [], hang }, index) => ({
    spans,
    lead: [index === 0 ? first : rest, ...lead],
    hang: [rest, ...(hang ?? [span(" ".repeat(widthOf(lead)))])],
  }));
}

/** Aligned columns, or a record for each row where those would not fit. */
function renderTable({ header, rows, align }: Tokens.Table, width: number): Line[] {
  const headings = header.map((cell) => inline(cell.tokens, ["bold"]));
  const body = rows.map((row) => row.map((cell) => inline(cell.tokens, [])));
  const widths = headings.map((heading, column) =>
    body.reduce((max, row) => Math.max(max, widthOf(row[column] ?? [])), widthOf(heading)),
  );
  if (widths.reduce((sum, one) => sum + GAP.length + one) > width && body.length > 0) {
    return body.flatMap((row, index) => [
      ...(index > 0 ? [BLANK] : []),
      ...row.map((cell, column) => line(...(headings[column] ?? []), span(": "), ...cell)),
    ]);
  }
  const rule = widths.map((one) => [span("─".repeat(one), "dim")]);
  return [headings, rule, ...body].map((row) => ({
    spans: row.flatMap((cell, column) => {
      const padding = span(" ".repeat((widths[column] ?? 0) - widthOf(cell)));
      const padded = align[column] === "right" ? [padding, ...cell] : [...cell, padding];
      return column > 0 ? [span(GAP), ...padded] : padded;
    }),
  }));
}

function inline(tokens: readonly Token[], styles: Style[]): Span[] {
  return known(tokens).flatMap((token): Span[] => {
    switch (token.type) {
      case "strong":
        return inline(token.tokens, [...styles, "bold"]);
      case "em":
        return inline(token.tokens, [...styles, "italic"]);
      case "codespan":
        // The marks stay here and below, since without colour nothing else would carry their meaning.
        return [span(printable(`\`${token.text}\``), ...styles, "cyan")];
      case "del":
        return [span(printable(token.raw), ...styles, "dim")];
      case "link":
      case "image": {
        const label = inline(token.tokens, [...styles, "underline"]);
        const isBare = token.href.replace(/^(mailto:|https?:\/\/)/, "") === token.text;
        if (isBare || token.href === token.text) return label;
        return [...label, span(printable(` (${token.href})`), "dim")];
      }
      case "br":
        return [span("\n")];
      case "checkbox":
        return [];
      case "escape":
        return [span(token.text, ...styles)];
      case "text": {
        const text = token.text.replace(/&(\w+);/g, (raw, name) => ENTITIES.get(name) ?? raw);
        return [span(printable(text), ...styles)];
      }
      default:
        return [span(printable(token.raw), ...styles)];
    }
  });
}
