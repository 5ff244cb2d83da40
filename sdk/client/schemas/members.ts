import { identifier, object, oneOf, type Shape, text } from "./fields.js";

/** A request names a member by exactly one of these. */
export const memberSelector = {
  subjectId: { ...identifier, description: "Such as user:ada or service_account:ci." },
  email: { ...identifier, description: "The user who has, or first logs in with, this address." },
  group: { ...identifier, description: "Everyone in this group." },
} as const;

/** A reply names a member by `subjectId` or by `group`. */
export const memberFields = { subjectId: text, group: text, email: text, displayName: text };

export const newMember = object(memberSelector);
export type NewMember = Shape<typeof newMember>;

export const member = object(memberFields);
export type Member = Shape<typeof member>;

export const newSharedMember = object(
  { ...memberSelector, role: oneOf("viewer", "editor") },
  "role",
);
export type NewSharedMember = Shape<typeof newSharedMember>;

export const sharedMember = object(
  { ...memberFields, role: oneOf("viewer", "editor", "owner") },
  "role",
);
export type SharedMember = Shape<typeof sharedMember>;

export const removal = object({ status: oneOf("deleted") }, "status");
export type Removal = Shape<typeof removal>;
