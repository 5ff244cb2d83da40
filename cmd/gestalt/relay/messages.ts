import type { JsonObject } from "gestaltd/client";

/** What the command gives the relay's program. It holds a token, so it goes over a pipe. */
export interface Settings {
  readonly url: string;
  readonly token: string | undefined;
  readonly name: string;
  /** The daemon's runtime entry, if it has several for relays. */
  readonly provider: string | undefined;
  readonly runtime: "bubblewrap" | "docker";
  readonly runtimeConfig: JsonObject;
  readonly stateFolder: string;
}

/** What the program tells the command. It ends after `failure` or `unauthenticated`. */
export interface Report {
  readonly kind: "news" | "warning" | "failure" | "unauthenticated";
  readonly text: string;
}
