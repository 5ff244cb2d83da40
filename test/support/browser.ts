import { isLoopback } from "../../sdk/loopback.js";

const MAX_REDIRECTS = 20;
const TIMEOUT_MS = 30_000;

export interface Visit {
  /** Where the browser ended. */
  readonly url: URL;
  readonly status: number;
  readonly headers: Headers;
  readonly text: string;
}

interface Cookie {
  readonly host: string;
  readonly path: string;
  readonly name: string;
  readonly value: string;
}

/** Follows redirects and keeps cookies, which as in a real browser are shared among ports. */
export class Browser {
  readonly #cookies = new Map<string, Cookie>();

  /** The value of the cookie of this name that was set last. */
  cookie(name: string): string | undefined {
    return [...this.#cookies.values()].findLast((cookie) => cookie.name === name)?.value;
  }

  /** With `stopAt`, a redirect to a URL that starts so is not followed, and is the visit's `url`. */
  async visit(
    address: string | URL,
    { form, stopAt }: { form?: Record<string, string>; stopAt?: string } = {},
  ): Promise<Visit> {
    let url = new URL(address);
    let body = form && new URLSearchParams(form);
    for (let hop = 0; hop < MAX_REDIRECTS; hop++) {
      if (!isLoopback(url)) throw new Error(`the browser was sent off this computer, to ${url}`);
      const cookie = this.#cookiesFor(url);
      const response = await fetch(url, {
        method: body ? "POST" : "GET",
        body,
        headers: { accept: "text/html", ...(cookie && { cookie }) },
        redirect: "manual",
        signal: AbortSignal.timeout(TIMEOUT_MS),
      });
      const { status, headers } = response;
      for (const line of headers.getSetCookie()) this.#keep(url, line);
      const text = await response.text();
      const location = status >= 300 && status < 400 && headers.get("location");
      if (location) url = new URL(location, url);
      if (!location || (stopAt && url.href.startsWith(stopAt))) {
        return { url, status, headers, text };
      }
      body = undefined;
    }
    throw new Error(`more than ${MAX_REDIRECTS} redirects from ${address}`);
  }

  #cookiesFor({ hostname, pathname }: URL): string {
    return [...this.#cookies.values()]
      .filter(({ host, path }) => host === hostname && pathname.startsWith(path))
      .map(({ name, value }) => `${name}=${value}`)
      .join("; ");
  }

  #keep({ hostname: host }: URL, line: string): void {
    const [, name = "", value = ""] = /^([^=]*)=([^;]*)/.exec(line) ?? [];
    const path = /;\s*path=([^;]*)/i.exec(line)?.[1] ?? "/";
    const key = `${host} ${path} ${name}`;
    this.#cookies.delete(key);
    if (value !== "") this.#cookies.set(key, { host, path, name, value });
  }
}
