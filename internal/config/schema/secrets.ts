import { roles, SELECTOR_FIELDS } from "./authorization.js";
import { entries, fields, filledText } from "./fields.js";

const secret = fields("A secret, and who may fetch it.", {
  provider: filledText("The entry of providers.secrets that has it, if not the default one."),
  name: filledText("Its name at the provider. The default is the name that callers use."),
  description: filledText("Shown to those who may fetch it."),
  members: {
    type: "array",
    description: "Those who may fetch it, whatever their role.",
    items: fields("One of subjectID, email and group.", SELECTOR_FIELDS),
  },
  allowedRoles: roles("The roles of server.secrets.authorizationPolicy that may fetch it."),
});

export const secrets = fields("The built-in plugin secrets, which is off until it has a secret.", {
  authorizationPolicy: filledText(
    "An entry of authorization.policies, which says who may use the plugin, and with what role.",
  ),
  fetchable: {
    ...entries("The only secrets that can be fetched, by the name that callers use.", secret),
    maxProperties: 1000,
  },
});
