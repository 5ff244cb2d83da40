import type { FastifyReply, FastifyRequest } from "fastify";
import { GestaltError } from "../../../sdk/errors.js";
import type { BrowserLogin } from "../browser-login.js";
import { html, sendPage } from "../page.js";
import { withStatusOf } from "../problems.js";
import { API_PREFIX } from "../route.js";
import { daemonPathOf } from "../site.js";
import { type Address, pathOf } from "./address.js";
import { type Content, Contents } from "./contents.js";
import { type Found, findFile, isHashed } from "./files.js";
import { admitVisitor, type GuardParts } from "./guard.js";

const FOR_EVER = "max-age=31536000, immutable";
const MAX_NEXT_LENGTH = 2048;

export interface MountServerParts extends GuardParts {
  /** Undefined on a listener that has no login routes. */
  readonly login: BrowserLogin | undefined;
  /** Guarded mounts wait for this. */
  readonly started: Promise<void>;
}

/** Answers requests for the files of mounts. */
export class MountServer {
  readonly #parts: MountServerParts;
  readonly #daemonPath: string;
  readonly #contents: Contents;

  constructor(parts: MountServerParts) {
    this.#parts = parts;
    this.#daemonPath = daemonPathOf(parts.config);
    this.#contents = new Contents(this.#daemonPath);
  }

  async serve(address: Address, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const { mount } = address;
    const navigates = isNavigation(request);
    const found = await findFile(address, navigates);
    try {
      if (mount.guard) {
        await this.#parts.started;
        await admitVisitor(address, found?.as === "fallback", request, this.#parts);
      }
    } catch (error) {
      if (navigates && error instanceof GestaltError) return this.#turnAway(address, error, reply);
      throw error;
    }
    if (!found) {
      const path = pathOf(address).slice(0, 200) || "/";
      const advice = `${API_PREFIX}/openapi.json lists the routes`;
      throw new GestaltError("not_found", `there is no route or file ${path}; ${advice}`);
    }
    const content = await this.#contents.of(mount, found, request.headers["accept-encoding"]);
    if (found.as === "index" && !address.endsInSlash && !content.hasBase) {
      // The page's relative links need the final slash.
      return void reply.redirect(`${this.#daemonPath}${pathOf(address)}/${address.query}`, 302);
    }
    send(content, cachingOf(address, found), reply);
  }

  async #turnAway(address: Address, error: GestaltError, reply: FastifyReply): Promise<void> {
    const isUnknown = error.code === "unauthenticated";
    if (isUnknown && (await this.#parts.login?.describe())?.loginSupported) {
      const path = this.#daemonPath + pathOf(address);
      const fits = (one: string) => one.length <= MAX_NEXT_LENGTH;
      const next = [path + address.query, path].find(fits) ?? "";
      const query = new URLSearchParams({ next });
      return void reply.redirect(`${this.#daemonPath}${API_PREFIX}/auth/login?${query}`, 302);
    }
    const why = isUnknown
      ? "It needs a login, and a browser cannot log in here."
      : `${error.message.replace(/^./, (first) => first.toUpperCase())}.`;
    sendPage(withStatusOf(reply, error), "This page cannot be shown", html`<p>${why}</p>`);
  }
}

/** Browsers send Sec-Fetch-Dest only to secure origins. */
function isNavigation({ headers }: FastifyRequest): boolean {
  const destination = headers["sec-fetch-dest"];
  return destination ? destination === "document" : /\btext\/html\b/.test(headers.accept ?? "");
}

function cachingOf({ mount, segments }: Address, { file, as }: Found): string {
  const hashed = mount.isConsole ? segments[0] === "assets" : isHashed(file);
  const lasts = as === "file" && hashed && !file.endsWith(".html");
  return `${mount.guard ? "private" : "public"}, ${lasts ? FOR_EVER : "no-cache"}`;
}

function send({ headers, body }: Content, caching: string, reply: FastifyReply): void {
  const { method, headers: asked } = reply.request;
  const vary = [reply.getHeader("vary") ?? [], "Accept-Encoding"].flat().join(", ");
  reply.headers({ "cache-control": caching, vary });
  const opaque = (tag: string) => tag.trim().replace(/^W\//, "");
  const known = asked["if-none-match"]?.split(",").map(opaque) ?? [];
  if (known.includes(opaque(headers.etag)) || known.includes("*")) {
    // A cache replaces its stored headers with these, so the policy must be the file's own.
    const { etag, "content-security-policy": policy } = headers;
    reply.code(304).headers({ etag, "content-security-policy": policy }).send();
  } else reply.headers(headers).send(method === "HEAD" ? undefined : body());
}
