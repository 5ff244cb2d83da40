import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { marked } from "marked";
import { expect, test } from "vitest";

const pages = ["docs", "providers", "examples"]
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => file.endsWith(".md") && !/node_modules|venv/.test(file))
  .concat("README.md");

function tokensOf(page: string) {
  const tokens = [];
  marked.walkTokens(marked.lexer(readFileSync(page, "utf8")), (token) => void tokens.push(token));
  return tokens;
}

const anchorsOf = (page: string) =>
  tokensOf(page)
    .filter(({ type }) => type === "heading")
    .map(({ text }) =>
      text
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );

function leadsSomewhere(page: string, href: string) {
  const [path, anchor] = href.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));
}

test("every link within the manual leads to a file, and to its heading", () => {
  const links = pages.flatMap((page) =>
    tokensOf(page)
      .filter(({ href }) => href && !URL.canParse(href))
      .map(({ href }) => [page, href]),
  );
  expect(links.length).toBeGreaterThan(50);
  expect(links.filter(([page, href]) => !leadsSomewhere(page, href))).toEqual([]);
});
