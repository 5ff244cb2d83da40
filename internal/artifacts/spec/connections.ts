import type { FromSchema } from "json-schema-to-ts";
import type { Field } from "../../config/field.js";
import type { connections } from "../../config/schema/connections.js";
import type { SpecContext } from "./types.js";

export type RawConnections = FromSchema<typeof connections>;

export interface ConnectionSpec {
  readonly name: string;
  readonly mode: "none" | "user" | "platform";
  /** Every URL that it names. Their hosts may be private ones. */
  readonly urls: readonly string[];
}

export function readConnections(
  field: Field,
  raw: RawConnections,
  _context: SpecContext,
): Map<string, ConnectionSpec> {
  return new Map(
    Object.entries(raw).map(([name, { mode = "none" }]) => {
      if (mode !== "none") field.get(name, "mode").problem("is not supported by this version");
      return [name, { name, mode, urls: [] }];
    }),
  );
}
