import type { JsonObject, JsonValue } from "../../../../sdk/json.js";
import type { RawConnections } from "../connections.js";
import type { ApiDocument } from "./document.js";

export interface OpenApiSurface {
  /** What the schemas of the operations refer into. Each of those references leads somewhere. */
  readonly document: ApiDocument;
  readonly operations: readonly ApiOperation[];
  readonly connection: string | undefined;
  /** What the document's security asks for. It is `default` in a spec that has no connections. */
  readonly impliedConnection: RawConnections[string] | undefined;
  /** The URLs that the operator's own files name. Their hosts may be private ones. */
  readonly namedUrls: readonly string[];
  /** The URLs of `impliedConnection` that only a remote document names. */
  readonly foreignUrls: readonly string[];
}

/** An operation, the same for every version of the format. Its schemas are as they were written. */
export interface ApiOperation {
  readonly id: string;
  /** In upper case. */
  readonly method: string;
  readonly baseUrl: string;
  readonly path: string;
  readonly summary: string | undefined;
  readonly description: string | undefined;
  readonly isDeprecated: boolean;
  readonly tags: string[];
  /** Only those that a caller gives. */
  readonly parameters: readonly ApiParameter[];
  readonly body: ApiBody | undefined;
  /** The media types of a successful reply. */
  readonly replyTypes: readonly string[];
  /** Any one of these suffices. Each has the scopes that it needs, by the name of a scheme. */
  readonly security: readonly JsonObject[];
}

export interface ApiParameter {
  readonly name: string;
  readonly in: "path" | "query" | "header" | "cookie";
  readonly required: boolean;
  readonly description?: string | undefined;
  readonly schema: JsonValue;
  /** One of OpenAPI's, `tabDelimited`, or `json`. */
  readonly style?: string | undefined;
  readonly explode?: boolean | undefined;
  readonly allowReserved?: boolean | undefined;
}

export interface ApiBody {
  readonly mediaType: string;
  /** Undefined if the document does not say. */
  readonly required: boolean | undefined;
  readonly description: string | undefined;
  readonly schema: JsonValue;
  /** OpenAPI's encoding objects, by property. */
  readonly encoding: JsonObject;
}
