import type { NewTurn } from "../../sdk/client/schemas/agents.js";
import type { Message, MessagePart } from "../../sdk/client/schemas/messages.js";
import { GestaltError } from "../../sdk/errors.js";
import type { SchemaChecker } from "../broker/index.js";

const FIELD_OF_PART = {
  text: "text",
  json: "json",
  tool_call: "toolCall",
  tool_result: "toolResult",
  image_ref: "imageRef",
} as const;

const refused = (field: string, fault: string) =>
  new GestaltError("invalid_argument", `field "${field}" ${fault}`);

/** The rules for a new turn that its JSON Schema does not state. */
export function checkTurnRequest(
  { messages, responseSchema }: NewTurn,
  schemas: SchemaChecker,
): void {
  for (const [at, message] of messages.entries()) checkMessage(message, `messages[${at}]`);
  const fault = responseSchema && schemas.faultOf(responseSchema);
  if (fault) throw refused("responseSchema", `is not a valid JSON Schema: ${fault}`);
}

function checkMessage({ text, parts = [] }: Message, field: string): void {
  if (!text && parts.length === 0) throw refused(field, "needs text or parts");
  for (const [at, part] of parts.entries()) checkPart(part, `${field}.parts[${at}]`);
}

function checkPart(part: MessagePart, field: string): void {
  const own = FIELD_OF_PART[part.type];
  if (part[own] === undefined)
    throw refused(`${field}.${own}`, `is required in a part of type ${part.type}`);
  const stray = Object.values(FIELD_OF_PART).find((name) => name !== own && part[name]);
  if (stray) throw refused(`${field}.${stray}`, `does not belong in a part of type ${part.type}`);
}
