import { OAuthError } from "./errors.js";

/** A query or a form, read by OAuth's rules: nothing may be repeated, and empty means absent. */
export class Parameters {
  readonly #all: URLSearchParams;

  constructor(encoded: string) {
    this.#all = new URLSearchParams(encoded);
  }

  optional(name: string): string | undefined {
    const [value, ...more] = this.#all.getAll(name);
    if (more.length === 0) return value || undefined;
    throw new OAuthError("invalid_request", `parameter "${name}" is repeated`);
  }

  required(name: string): string {
    const value = this.optional(name);
    if (value !== undefined) return value;
    throw new OAuthError("invalid_request", `parameter "${name}" is required`);
  }

  /**
   * Each `resource` must be `ours`, with any query, or the site that it is on. Clients of MCP
   * 2025-03-26 send none, and there is only the one that they can mean.
   */
  checkResource(ours: string): void {
    const accepted = [ours, new URL(".", ours).href].map(bare);
    const isOurs = (text: string) =>
      text === "" || (URL.canParse(text) && !text.includes("#") && accepted.includes(bare(text)));
    if (this.#all.getAll("resource").every(isOurs)) return;
    throw new OAuthError(
      "invalid_target",
      `parameter "resource" must be ${ours}; give the client that URL, or correct server.baseUrl`,
    );
  }
}

function bare(text: string): string {
  const { origin, pathname } = new URL(text);
  return origin + pathname.replace(/\/$/, "");
}
