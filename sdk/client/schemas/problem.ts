import { object, type Shape, text } from "./fields.js";

export const problem = object(
  {
    type: text,
    title: text,
    status: { type: "integer" },
    detail: text,
    error: text,
    code: text,
    integration: text,
  },
  "type",
  "title",
  "status",
  "detail",
  "error",
  "code",
);
/** An error reply, after RFC 9457. */
export type Problem = Shape<typeof problem>;
