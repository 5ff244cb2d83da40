import type { Field } from "../../../config/field.js";
import type { Releases } from "../../releases.js";
import type { RawConnections } from "../connections.js";
import type { RawSpec } from "../schema.js";
import type { SpecContext } from "../types.js";

export interface OpenApiSurface {
  /** The URLs that the operator's own files name. Their hosts may be private ones. */
  readonly namedUrls: readonly string[];
  /** The URLs of `impliedConnection` that only a remote document names. */
  readonly foreignUrls: readonly string[];
  readonly connection: string | undefined;
  /** What the document's security asks for. It is `default` in a spec that has no connections. */
  readonly impliedConnection: RawConnections[string] | undefined;
}

/** Undefined if a problem was reported, or if the document is remote and not prepared offline. */
export async function readOpenApi(
  spec: Field,
  _raw: RawSpec,
  _filled: ReadonlySet<string>,
  _releases: Releases,
  _context: SpecContext,
): Promise<OpenApiSurface | undefined> {
  return spec.get("surfaces", "openapi").problem("is not supported by this version");
}
