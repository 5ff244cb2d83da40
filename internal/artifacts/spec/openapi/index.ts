import type { Field } from "../../../config/field.js";
import type { Releases } from "../../releases.js";
import type { RawConnections } from "../connections.js";
import type { SpecContext } from "../types.js";

export interface OpenApiSurface {
  readonly baseUrl: string;
  readonly connection: string | undefined;
  /** What the document's security asks for. It is `default` in a spec that has no connections. */
  readonly impliedConnection: RawConnections[string] | undefined;
}

/** Undefined if a problem was reported, or if the document is remote and not prepared offline. */
export async function readOpenApi(
  field: Field,
  _releases: Releases,
  _context: SpecContext,
): Promise<OpenApiSurface | undefined> {
  return field.problem("is not supported by this version");
}
