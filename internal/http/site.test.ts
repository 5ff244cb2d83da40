import fc from "fast-check";
import { expect, test } from "vitest";
import { pathOnSite } from "./site.js";

const SITE = "https://gestalt.example.com";

test.each([
  [SITE, undefined, "/"],
  [`${SITE}/under`, "", "/under/"],
  [SITE, "/a?b=c#d", "/a?b=c#d"],
  [SITE, `${SITE}/a`, "/a"],
  [SITE, "/é\r\nx", "/%C3%A9x"],
])("on %s, next=%j is %s", (site, next, path) => {
  expect(pathOnSite(site, next)).toBe(path);
});

test.each([
  "//other.example",
  "/\\other.example",
  "/\t/other.example",
  "/.//other.example",
  `${SITE}@other.example`,
  `blob:${SITE}/a`,
  "http://gestalt.example.com/",
  "javascript:void 0",
])("next=%j is refused", (next) => {
  expect(() => pathOnSite(SITE, next)).toThrow('"next" must be a path');
});

test("whatever is accepted stays on the site, and fits in a header", () => {
  const pieces = [
    "/",
    "\\",
    ".",
    "..",
    "%2e",
    "%2f",
    "\t",
    "\n",
    " ",
    "@",
    ":",
    "?",
    "#",
    "https:",
  ];
  const piece = fc.constantFrom(...pieces, "other.example", SITE, "é");
  fc.assert(
    fc.property(fc.array(piece), (parts) => {
      let path: string;
      try {
        path = pathOnSite(SITE, parts.join(""));
      } catch {
        return;
      }
      expect(new URL(path, `${SITE}/api/v1/auth/login/callback`).origin).toBe(SITE);
      expect(path).toMatch(/^\/[!-~]*$/);
    }),
    { seed: 1, numRuns: 3000 },
  );
});
