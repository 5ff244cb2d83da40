import type { OAuthClient } from "../artifacts/spec/connection-oauth.js";

export type Values = Readonly<Record<string, string>>;

/** What was found out about an MCP server's authorization. Its tokens are bound to all of it. */
export interface McpAuthority {
  readonly issuer: string;
  readonly tokenUrl: string;
  readonly resource: string;
  readonly clientAuth: "body" | "header";
  /** The client that the daemon registered. Undefined where the operator configured one. */
  readonly client?: OAuthClient | undefined;
}

export interface Tokens {
  readonly accessToken: string;
  readonly refreshToken?: string | undefined;
  readonly scopes?: string | undefined;
  readonly issuedAt: number;
  readonly expiresAt?: number | undefined;
}

/** All that a subject has given a connection. It is stored sealed. */
export interface Grant {
  readonly params: Values;
  /** Of a bearer or manual connection. */
  readonly fields?: Values | undefined;
  /** Of an OAuth connection. */
  readonly tokens?: Tokens | undefined;
  readonly authority?: McpAuthority | undefined;
}

/** One of the upstream's accounts that a grant reaches. */
export interface Candidate {
  readonly id: string;
  readonly name: string;
  readonly params: Values;
}
