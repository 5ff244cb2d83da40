import type { Client } from "../../../sdk/client/index.js";

export interface Actor {
  readonly id: string;
  readonly client: Client;
}

/** The subjects of one route's test. `owner` and `other` are new, and own nothing yet. */
export interface Cast {
  readonly owner: Actor;
  readonly other: Actor;
  readonly admin: Actor;
}

/** A request that succeeds for whoever may make it. */
export interface Call {
  readonly params?: Readonly<Record<string, string>>;
  readonly query?: Readonly<Record<string, string>>;
  readonly body?: object;
  /** Text of the owner's that the owner's reply has, and no other's. */
  readonly private?: string;
}

export interface RouteFixture {
  /** Who may. It is said here again, so that a route whose rule changes fails its test. */
  readonly for: "anyone" | "subjects" | "owner" | "administrators";
  /**
   * The status for a token of the owner's that is narrowed to `notes.echo`. Unless given, it is
   * refused: 404 on the owner's objects, and otherwise 403.
   */
  readonly narrowed?: number;
  /** For those who may, if it is not the status that the route declares. */
  readonly status?: number;
  /** Makes the real objects that the request is about. */
  readonly call?: (cast: Cast) => Call | Promise<Call>;
}
