import { definePlugin, GestaltError, operation } from "gestaltd/sdk";

const greet = operation({
  // Models choose tools by this text.
  description: "Greet someone by name.",
  // Agents may call a read-only operation without approval.
  readOnly: true,
  // A zod schema works here too.
  input: {
    type: "object",
    properties: { name: { type: "string", maxLength: 100, description: "Who to greet." } },
    required: ["name"],
    additionalProperties: false,
  },
  handler({ name }, { config }) {
    if (name.trim() === "") throw new GestaltError("invalid_argument", "the name is blank");
    return { message: `${config.greeting ?? "Hello"}, ${name}!` };
  },
});

export default definePlugin({ operations: { greet } });
