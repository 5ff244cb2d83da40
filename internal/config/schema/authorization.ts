import { entries, fields, filledText, flag, text } from "./fields.js";
import { pagination } from "./pagination.js";

const role = {
  type: "string",
  pattern: "^[^\\p{C}]{1,64}$",
  patternErrorMessage: "must be a role's name, of 1 to 64 characters",
} as const;

export const roles = (description: string) =>
  ({ type: "array", description, items: role, uniqueItems: true }) as const;

/** The ways to name a member. */
export const SELECTOR_FIELDS = {
  subjectID: {
    ...text("A subject, such as user:ada or service_account:ci."),
    pattern: "^(user|service_account|system):[A-Za-z0-9][\\w.@+-]{0,127}$",
    patternErrorMessage: "must be a subject, such as user:ada or service_account:ci",
  },
  email: {
    ...text("The user with this verified address."),
    pattern: "^[^\\s@]+@[^\\s@]+$",
    patternErrorMessage: "must be one email address",
  },
  group: filledText("Everyone in this group."),
} as const;

const member = fields("A role, and one of subjectID, email and group.", {
  ...SELECTOR_FIELDS,
  role: { ...role, description: "Required. Any name that allowedRoles uses." },
});

export const authorization = fields("Who may use what.", {
  policies: entries(
    "Named lists of members, for plugins and server.admin to use.",
    fields("A policy.", {
      default: {
        enum: ["allow", "deny"],
        description: "Whether others than its members get in, with no role. The default is deny.",
      },
      members: { type: "array", description: "Who has which role.", items: member },
    }),
  ),
});

/** The same in a config and in a manifest. */
export const allowedOperations = {
  type: "object",
  description: "The only operations to publish, by id. Without this, all are.",
  additionalProperties: fields("How the operation is published.", {
    alias: {
      ...text("The id that callers use in its place."),
      pattern: "^\\w[\\w.-]{0,127}$",
      patternErrorMessage:
        'must be at most 128 letters, digits, "_", "-" and ".", and not start with "-" or "."',
    },
    description: filledText("Replaces the operation's own."),
    allowedRoles: roles("The only roles that may call it, in place of the plugin's own list."),
    paginate: flag("Follows the upstream's pages, and answers with all of their results."),
    pagination,
  }),
} as const;
