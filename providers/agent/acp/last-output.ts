import { stripVTControlCharacters } from "node:util";

/** Far more is kept than shown, so that a secret is masked before it can be cut in two. */
const KEPT = 32_000;
const SHOWN = 2000;
const MASK = "[masked]";
/** The daemon gives a caller's own login to the program, so here it is known only by its shape. */
const TOKEN_SHAPES =
  /\b(?:sk-|gh[opsur]_|github_pat_|AIza|ya29\.|1\/\/|eyJ)[\w.~+/=-]{16,}|(?<=Bearer )[\w.~+/=-]{16,}/g;

/** The end of what a program printed beside the protocol, for the message of a failure. */
export class LastOutput {
  readonly #secrets: readonly string[];
  #text = "";

  constructor(secrets: readonly (string | undefined)[]) {
    this.#secrets = secrets.flatMap((secret) => (secret ? [secret] : []));
  }

  add(text: string): void {
    this.#text = (this.#text + text).slice(-KEPT);
  }

  after(problem: string): string {
    const output = this.#mask(this.#text).trim().slice(-SHOWN);
    const said = this.#mask(problem.slice(0, KEPT)).slice(0, SHOWN - 100);
    return output ? `${said}\nIts last output:\n${output}` : said;
  }

  #mask(text: string): string {
    const plain = stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]/gu, "");
    return this.#secrets
      .reduce((rest, secret) => rest.replaceAll(secret, MASK), plain)
      .replace(TOKEN_SHAPES, MASK);
  }
}
