import type { PlainModel } from "../../sdk/authorization/index.js";
import { MAX_ID_BYTES } from "../../sdk/authorization/limits.js";
import { escapeId } from "../../sdk/authorization/names.js";

/** Each kind of object that an owner can share, and its type in the model. */
export const SHAREABLE = { session: "agent_session" } as const;
export type ShareableKind = keyof typeof SHAREABLE;

export const SUBJECT_TYPES = ["user", "service_account", "system"];
export const GROUP = "group";
/** A role's name is arbitrary, so it is a resource with members: `plugin_role:notes/editor`. */
export const PLUGIN_ROLE = "plugin_role";
export const ADMIN_ROLE = "admin_role";
export const MEMBER = "member";

const ROLE_TYPES = [PLUGIN_ROLE, ADMIN_ROLE];
const ANYONE = `[${[...SUBJECT_TYPES, `${GROUP}#${MEMBER}`].join(", ")}]`;

const typeText = (type: string, ...relations: string[]) =>
  [`type ${type}`, "  relations", ...relations.map((one) => `    define ${one}`)].join("\n");

export const MODEL_TEXT = `${[
  "model\n  schema 1.1",
  ...SUBJECT_TYPES.map((type) => `type ${type}`),
  ...[GROUP, ...ROLE_TYPES].map((type) => typeText(type, `${MEMBER}: ${ANYONE}`)),
  ...Object.values(SHAREABLE).map((type) =>
    typeText(type, `editor: ${ANYONE}`, `viewer: ${ANYONE} or editor`),
  ),
].join("\n\n")}\n`;

/** The same without groups, for a provider that lacks the extensions. */
export const PLAIN_MODEL: PlainModel = Object.fromEntries([
  ...ROLE_TYPES.map((type) => [
    type,
    { relations: { [MEMBER]: SUBJECT_TYPES }, actions: { [MEMBER]: [MEMBER] } },
  ]),
  ...Object.values(SHAREABLE).map((type) => [
    type,
    {
      relations: { editor: SUBJECT_TYPES, viewer: SUBJECT_TYPES },
      actions: { editor: ["editor"], viewer: ["viewer", "editor"] },
    },
  ]),
]);

export const entity = (type: string, name: string) => `${type}:${escapeId(name)}`;

/** The name that `entity` was given. An id that was written by hand may hold a bare `%`. */
export function nameIn(text: string): string {
  const id = text.slice(text.indexOf(":") + 1).replace(/#.*/s, "");
  try {
    return decodeURIComponent(id);
  } catch {
    return id;
  }
}

/** Everyone in a group, as the subject of a relationship. */
export const membersOf = (group: string) => `${entity(GROUP, group)}#${MEMBER}`;

/** A login may name a group that no relationship can. */
export const fitsId = (name: string) =>
  name !== "" && !/\p{Cs}/u.test(name) && Buffer.byteLength(escapeId(name)) <= MAX_ID_BYTES;
