import { createHash } from "node:crypto";
import type { FastifyReply } from "fastify";

const STYLE = `:root{color-scheme:light dark;font:16px/1.5 system-ui,sans-serif}
body{margin:0}main{max-width:30rem;margin:14vh auto;padding:0 1.25rem;overflow-wrap:anywhere}
h1{font-size:1.4rem}label{display:block;margin:.5rem 0}
button{font:inherit;margin:.75rem .5rem 0 0;padding:.4rem 1.1rem;cursor:pointer}`;
const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");
const POLICY = `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; base-uri 'none'; frame-ancestors 'none'`;

export const PAGE_REPLY = { "text/html": { type: "string" } };

/** Markup in which all text has been escaped. Only `html` makes it. */
class Html {
  constructor(readonly markup: string) {}
}

export type { Html };

type Part = string | Html | readonly Html[];

const markupOf = (part: Part | undefined): string => {
  if (typeof part === "string") return part.replace(/[&<>"']/g, (c) => `&#${c.charCodeAt(0)};`);
  return [part ?? []].flat().reduce((all, { markup }) => all + markup, "");
};

/** A template whose strings stay text, in an element or a quoted attribute. */
export const html = (literals: TemplateStringsArray, ...parts: Part[]): Html =>
  new Html(literals.map((literal, at) => literal + markupOf(parts[at])).join(""));

/** Answers a browser with a small page that loads and runs nothing. */
export function sendPage(reply: FastifyReply, title: string, content: Html): FastifyReply {
  const page = html`<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>${title}</title><style>${new Html(STYLE)}</style>
<main><h1>${title}</h1>${content}</main></html>`;
  return reply
    .header("content-security-policy", POLICY)
    .type("text/html; charset=utf-8")
    .send(page.markup);
}
