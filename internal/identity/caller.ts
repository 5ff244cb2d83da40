import { GestaltError } from "../../sdk/errors.js";
import type { Subject } from "../../sdk/plugin/subject.js";
import type { Provenance } from "../telemetry/index.js";
import { covers, intersect, nameOf, type Permit } from "./permits.js";

/** Who is calling, and with what proof. */
export interface Principal {
  readonly subject: Subject;
  /** Absent on a daemon without login. */
  readonly credential?: Credential | undefined;
  /** The subject's groups at the authentication provider. */
  readonly groups?: readonly string[] | undefined;
}

/** Who is calling, and by what way. Every service call takes one. */
export interface Caller extends Principal, Omit<Provenance, "subject"> {
  /** The plugin that makes this call for the subject. */
  readonly via?: Delegate | undefined;
  /** In a workflow run and all that it calls: the length of the chain of events that led to it. */
  readonly eventDepth?: number | undefined;
}

/** Stops workflows that set each other off in a circle. */
export const MAX_EVENT_DEPTH = 8;

/** It holds no secret, and is signed into tool grants and invocation tokens. */
export interface Credential {
  /**
   * `bearer` is a token that an authentication provider vouched for, `oauth` a grant to an MCP
   * client, and `webhook` a plugin's word for whom a delivery is from.
   */
  readonly kind: "session" | "api_token" | "bearer" | "oauth" | "webhook";
  readonly id: string;
  /** All that a narrowed token may call. */
  readonly permits?: readonly Permit[] | undefined;
  readonly expiresAt?: number | undefined;
  /** An API token that a browser's login issued to a command. Workflows outlast it. */
  readonly isLogin?: boolean | undefined;
}

/** A plugin that acts for its caller, and the operations that it may use in doing so. */
export interface Delegate {
  readonly plugin: string;
  readonly permits: readonly Permit[];
}

type Limited = Pick<Caller, "via" | "credential">;

export function checkPermitted({ via, credential }: Limited, wanted: Permit): void {
  if (credential?.permits && !covers(credential.permits, wanted)) {
    if (credential.kind !== "webhook") throw outsideToken(wanted);
    throw new GestaltError(
      "permission_denied",
      `${nameOf(wanted).slice(0, 200)} is outside the invokes of the plugin whose webhook named this subject`,
    );
  }
  if (!via || covers(via.permits, wanted)) return;
  throw new GestaltError(
    "permission_denied",
    `plugin "${via.plugin}" may not call ${nameOf(wanted).slice(0, 200)}: it is outside plugins.${via.plugin}.invokes, or the token's grants`,
  );
}

export const outsideToken = (wanted: Permit) =>
  new GestaltError(
    "permission_denied",
    `${nameOf(wanted).slice(0, 200)} is outside this API token's permissions`,
  );

/** All that `checkPermitted` admits, or undefined if it admits everything. */
export function permitsOf({ via, credential }: Limited): readonly Permit[] | undefined {
  const own = credential?.permits;
  return own && via ? intersect(own, via.permits) : (own ?? via?.permits);
}

/** The id of the caller's token, if it is a narrowed one. */
export const narrowedTokenOf = ({ credential }: Limited): string | undefined =>
  credential?.permits ? credential.id : undefined;

/** The one user of a daemon that has no login. Stored records carry this id. */
export const LOCAL_USER: Subject = {
  id: "user:local",
  kind: "user",
  displayName: "Local user",
  authSource: "none",
};

/** The caller of a route that needs no credential. It owns nothing. */
export const ANONYMOUS: Subject = {
  id: "anonymous",
  kind: "anonymous",
  displayName: "",
  authSource: "none",
};

/** The owner of the config's workflows, and of what their runs make. */
export const CONFIG_SUBJECT: Subject = {
  id: "system:config",
  kind: "system",
  displayName: "Config",
  authSource: "config",
};

/** Whoever reaches a management listener that asks for no credential. */
export const OPERATOR: Subject = {
  id: "system:operator",
  kind: "system",
  displayName: "Operator",
  authSource: "none",
};
