import { fields, filledText, text } from "./fields.js";

export const valueInReply = (description: string) =>
  fields(description, {
    source: { enum: ["body", "header"], description: "The default is body." },
    path: filledText("Required. A dotted path in the body, or a header's name."),
  });

export const pagination = fields("How the upstream splits a list into pages.", {
  style: { enum: ["cursor", "offset", "page"], description: "The default is cursor." },
  cursorParam: filledText("The parameter that takes the cursor, the offset or the page's number."),
  cursor: valueInReply("Where a reply has the next page's cursor."),
  limitParam: filledText("The parameter that takes a page's size."),
  defaultLimit: { type: "integer", minimum: 1, description: "The size to ask for." },
  resultsPath: text("Where the list is in a reply. The default is the whole reply."),
  maxPages: { type: "integer", minimum: 1, maximum: 1000, description: "The default is 10." },
});
