import { parseCookie, stringifySetCookie } from "cookie";
import type { FastifyReply, FastifyRequest } from "fastify";

export const SESSION_COOKIE = "session_token";

export function cookieOf(
  { headers: { cookie } }: FastifyRequest,
  name: string,
): string | undefined {
  return cookie === undefined ? undefined : parseCookie(cookie)[name] || undefined;
}

/** Lax and not Strict, since a browser comes back from its login by way of another site. */
export function setCookie(
  reply: FastifyReply,
  cookie: { name: string; value: string; ttlMs: number; secure: boolean },
): void {
  const { name, value, ttlMs, secure } = cookie;
  const maxAge = Math.ceil(ttlMs / 1000);
  reply.header(
    "set-cookie",
    stringifySetCookie({ name, value, maxAge, secure, path: "/", httpOnly: true, sameSite: "lax" }),
  );
}
