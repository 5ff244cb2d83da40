import { GestaltError } from "../errors.js";
import { MAX_ID_BYTES, MAX_NAME_LENGTH } from "./limits.js";

/** A subject or a resource as the protocol has it. `group:eng#member` has the type `group#member`. */
export interface Entity {
  readonly type: string;
  readonly id: string;
}

export const WILDCARD = "*";

const NAME = new RegExp(`^(?:(?![:#@*])[!-~]){1,${MAX_NAME_LENGTH}}$`);
const ID = /^[^#\p{Cc}\p{Cs}]+$/u;
const QUOTED_LENGTH = 120;

/**
 * Makes any text, such as a group's name from a login, safe as the id in `type:id`: it cannot become
 * a wildcard or a userset. `decodeURIComponent` gives the text back.
 *
 * @example
 * `group:${escapeId("#general")}#member`; // group:%23general#member
 */
export function escapeId(text: string): string {
  return text.replace(/[%#*\p{Cc}]/gu, (found) =>
    found === WILDCARD ? "%2A" : encodeURIComponent(found),
  );
}

export const invalid = (message: string) => new GestaltError("invalid_argument", message);

export const quote = (text: string) =>
  JSON.stringify(text.length > QUOTED_LENGTH ? `${text.slice(0, QUOTED_LENGTH)}…` : text);

export function checkName(name: string, what: "type" | "relation" | "action"): string {
  if (NAME.test(name)) return name;
  throw invalid(
    `the ${what} ${quote(name)} is not a name; use 1 to ${MAX_NAME_LENGTH} ASCII characters other than space, ":", "#", "@" and "*"`,
  );
}

/** `user` or `group#member`. */
export function checkSubjectType(subjectType: string): string {
  const [type, relation] = cut(subjectType, "#");
  checkName(type, "type");
  if (relation !== undefined) checkName(relation, "relation");
  return subjectType;
}

export function checkSubject(subject: Entity): Entity {
  checkSubjectType(subject.type);
  checkId(subject);
  if (subject.id !== WILDCARD || !subject.type.includes("#")) return subject;
  throw invalid(`${quote(formatEntity(subject))} cannot be both a wildcard and a userset`);
}

export function checkResource(resource: Entity): Entity {
  checkName(resource.type, "type");
  checkId(resource);
  if (resource.id !== WILDCARD) return resource;
  throw invalid(`the resource ${quote(formatEntity(resource))} cannot be a wildcard`);
}

export function parseSubject(text: string): Entity {
  const [type, rest] = cut(text, ":");
  if (rest === undefined || type.includes("#")) {
    throw invalid(`${quote(text)} is not a subject; write type:id, type:id#relation or type:*`);
  }
  const [id, relation] = cut(rest, "#");
  return checkSubject({ type: relation === undefined ? type : `${type}#${relation}`, id });
}

export function parseResource(text: string): Entity {
  const [type, id] = cut(text, ":");
  if (id === undefined) throw invalid(`${quote(text)} is not a resource; write type:id`);
  return checkResource({ type, id });
}

/** A filter may leave out the id, which is then empty. */
export function parseSubjectFilter(text: string): Entity {
  return text.includes(":") ? parseSubject(text) : { type: checkSubjectType(text), id: "" };
}

export function parseResourceFilter(text: string): Entity {
  return text.includes(":") ? parseResource(text) : { type: checkName(text, "type"), id: "" };
}

export function formatEntity({ type, id }: Entity): string {
  const [name, relation] = cut(type, "#");
  return relation === undefined ? `${name}:${id}` : `${name}:${id}#${relation}`;
}

/** What comes before the first separator, and what follows it if there is one. */
export function cut(text: string, separator: string): [string, string | undefined] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function checkId({ type, id }: Entity): void {
  if (!ID.test(id)) {
    throw invalid(
      `the id ${quote(id)} of a ${type} must not be empty, or hold "#" or a control character`,
    );
  }
  if (Buffer.byteLength(id) > MAX_ID_BYTES) {
    throw invalid(`the id ${quote(id)} of a ${type} is longer than ${MAX_ID_BYTES} bytes`);
  }
}
