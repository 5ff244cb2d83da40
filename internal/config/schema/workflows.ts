import { workflowTarget } from "../../../sdk/client/schemas/workflows.js";
import { entries, fields, filledText, flag } from "./fields.js";

const { plugin, agent } = workflowTarget.properties;

/** The API's target. What that requires is checked once the files are merged. */
const target: { readonly type: "object" } = fields("Required. Exactly one of plugin and agent.", {
  plugin: fields("An operation to call. It needs a name and an operation.", plugin.properties),
  agent: fields("A turn to run. It needs a prompt or messages.", agent.properties),
});

const shared = {
  provider: filledText("An entry of providers.workflow. The default is that kind's default."),
  target,
  paused: flag("Starts no runs."),
} as const;

export const workflows = fields("Workflows that run as system:config.", {
  schedules: entries(
    "Schedules, by name.",
    fields("A schedule.", {
      cron: filledText("Required. Minute, hour, day of month, month and day of week."),
      timezone: filledText("An IANA name. The default is UTC."),
      ...shared,
    }),
  ),
  eventTriggers: entries(
    "Event triggers, by name.",
    fields("An event trigger.", {
      match: fields("The events that fire it. Each field that is given must be equal.", {
        type: filledText("Required. The event's type."),
        source: filledText("The event's source."),
        subject: filledText("The event's subject."),
      }),
      ...shared,
    }),
  ),
});
