import { fields, filledText, names } from "./fields.js";

const credential = {
  ...fields("The credential for one git server.", {
    url: filledText("Required. The server, such as https://gitlab.com, with or without a path."),
    plugin: filledText("The plugin whose connection holds each caller's token."),
    connection: filledText("That connection. The default is the plugin's."),
    token: { ...filledText("In place of a plugin: a token for all callers."), writeOnly: true },
    username: filledText("Sent with the token. The default is x-access-token."),
  }),
  required: ["url"],
} as const;

export const tasks = fields("The repositories that tasks may work on.", {
  allowedHosts: names(
    "The only git hosts. Without it, any public host, unless server.egress.defaultAction is deny.",
  ),
  localPaths: names("Folders on the daemon's machine whose repositories every caller may use."),
  github: fields("Where owner/repo leads.", {
    url: filledText("Where its repositories are. The default is https://github.com."),
    plugin: filledText("The plugin for its API and callers' tokens. The default is github."),
  }),
  credentials: { type: "array", description: "For other git servers.", items: credential },
  committer: fields("Whom the commits of tasks name.", {
    name: filledText("The default is Gestalt."),
    email: filledText("The default is gestalt@localhost."),
  }),
});
