import { Client, type Transport } from "@modelcontextprotocol/client";
import { within } from "../../../sdk/async/within.js";
import { GestaltError } from "../../../sdk/errors.js";
import { VERSION } from "../../config/version.js";
import type { UpstreamCredential } from "../../connections/credential.js";
import type { Provenance } from "../../telemetry/index.js";

const CONNECT_TIMEOUT_MS = 30_000;

/** How one MCP server is reached: over HTTP, or as a process. */
export interface Dialer {
  /** The subject of a sentence about it. */
  readonly server: string;
  readonly maxLinks: number;
  /** Credentials that have one key share a link. */
  keyOf(credential: UpstreamCredential): string;
  dial(credential: UpstreamCredential): Link;
}

/** One client's session with a server. */
export interface Link {
  readonly client: Promise<Client>;
  /** The latest that it was given, or has renewed. */
  readonly credential: UpstreamCredential;
  /** It is closed after this long without a request. Undefined keeps it. */
  readonly idleMs: number | undefined;
  /** Whether it may be given another request. */
  isUsable(): boolean;
  /** Called before each request, with its credential, and its caller unless it has others too. */
  begin(credential: UpstreamCredential, from: Provenance | undefined): void;
  /** What an error means, if it is of this kind of link. */
  explain(error: unknown): Failure | undefined;
  /** Hides what the server was given in secret, and may quote. */
  mask(text: string): string;
  /** It never fails, and ends a handshake that is under way. */
  close(): Promise<void>;
}

export interface Failure {
  readonly error: GestaltError;
  /** The server may have acted on the request. */
  readonly mayHaveRun: boolean;
  /** Another try may fare better. */
  readonly isPassing?: boolean;
}

/** `auto` asks which protocol generation the server speaks; `legacy` just sends `initialize`. */
export async function connect(transport: Transport, mode: "auto" | "legacy", server: string) {
  const client = new Client(
    { name: "gestaltd", version: VERSION },
    { versionNegotiation: { mode } },
  );
  const connected = await within(
    CONNECT_TIMEOUT_MS,
    client.connect(transport).then(() => client),
  );
  if (connected) return connected;
  const seconds = CONNECT_TIMEOUT_MS / 1000;
  throw new GestaltError(
    "deadline_exceeded",
    `${server} did not finish its handshake in ${seconds} s`,
  );
}
