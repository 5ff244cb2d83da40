import type { FromSchema } from "json-schema-to-ts";
import { authorization } from "./authorization.js";
import { indexeddb, processEntry, secrets } from "./entry.js";
import { entries, fields } from "./fields.js";
import { plugin } from "./plugin.js";
import { execution, runtime } from "./runtime.js";
import { server } from "./server.js";
import { audit, telemetry } from "./telemetry.js";
import { ui } from "./ui.js";
import { workflows } from "./workflows.js";

/**
 * The config after layering and expansion. It requires nothing, because any one file may be an
 * overlay; the readers of each section check what the merged whole must have.
 */
export const CONFIG_SCHEMA = fields("The configuration of gestaltd.", {
  apiVersion: {
    description: "The version of this format.",
    enum: ["gestaltd.config/v3", "gestaltd.config/v4"],
  },
  server,
  authorization,
  providers: fields("Named providers, by kind.", {
    indexeddb: entries("Storage. At least one is required.", fields("A store.", processEntry)),
    cache: entries("Caches, for plugins to bind.", fields("A cache.", processEntry)),
    s3: entries("Object stores, for plugins to bind.", fields("An object store.", processEntry)),
    agent: entries(
      "Agents.",
      fields("An agent provider.", { ...processEntry, indexeddb, execution }),
    ),
    workflow: entries(
      "What keeps schedules, event triggers and runs.",
      fields("A workflow provider.", { ...processEntry, indexeddb }),
    ),
    authentication: entries(
      "Ways to log in. Without any, whoever can connect is the one local user.",
      fields("An authentication provider.", processEntry),
    ),
    authorization: entries(
      "Where grants, groups and shared sessions are kept. Without any, only policies count.",
      fields("An authorization provider.", processEntry),
    ),
    ui: entries("Web pages, each served under a path.", ui),
    secrets: entries("What secret refs are read from.", secrets),
    telemetry: entries("Logs and metrics. The default is stdout.", telemetry),
    audit: entries("Audit records. The default is inherit.", audit),
  }),
  runtime,
  workflows,
  plugins: entries("Plugins, by the name that callers use.", plugin),
});

type Checked = { keepDefaultedPropertiesOptional: true };

export type RawConfig = FromSchema<typeof CONFIG_SCHEMA, Checked>;
/** A plugin's fields include those of every other kind of process. */
export type RawEntry = FromSchema<typeof plugin, Checked>;
