import type { JsonObject } from "../../../sdk/json.js";
import type { CatalogOperation } from "../plugin.js";

/** An operation that is one HTTP request, whether a manifest or an OpenAPI document describes it. */
export interface HttpOperation {
  /** Its `method` is the request's. Its schemas may be getters, so it must not be copied idly. */
  readonly entry: CatalogOperation;
  /** Worked out at the first call, since most operations of a large document get none. */
  shape(): RequestShape;
}

export interface RequestShape {
  /** Both may have `{name}`, for a path parameter, a managed parameter or a connection param. */
  readonly baseUrl: string;
  readonly path: string;
  readonly parameters: readonly HttpParameter[];
  readonly body: HttpBody | undefined;
  /** The media types to ask for. */
  readonly accept?: string | undefined;
  /** Where a field of the input goes that nothing above takes. Without this, it is refused. */
  readonly others?: "query" | "body" | undefined;
  /** Fields of the input that are for the daemon, and are never sent. */
  readonly withheld?: readonly string[] | undefined;
}

/** OpenAPI's styles, and Swagger's `tsv`. `json` is a parameter that is described by `content`. */
export type Style =
  | "simple"
  | "label"
  | "matrix"
  | "form"
  | "spaceDelimited"
  | "pipeDelimited"
  | "tabDelimited"
  | "deepObject"
  | "json";

export interface HttpParameter {
  /** Its name in the input, which differs from `name` when one name is in two places. */
  readonly field: string;
  readonly name: string;
  readonly in: "path" | "query" | "header" | "cookie";
  readonly style: Style;
  readonly explode: boolean;
  readonly allowReserved?: boolean | undefined;
}

export interface HttpBody {
  /** `binary` takes base64 in the input, and `text` a string. */
  readonly encoding: "json" | "form" | "multipart" | "binary" | "text";
  readonly mediaType: string;
  /** Whether to send an empty one when the input has none of it. */
  readonly required: boolean;
  /** The input's field that is the whole body; or for each of the body's properties, its field. */
  readonly from: string | Readonly<Record<string, string>>;
  /** For `form` and `multipart`, by property. */
  readonly parts?: Readonly<Record<string, BodyPart>> | undefined;
}

export interface BodyPart {
  /** It is a file, or a list of them: each is base64, or an object that fits `FILE_SCHEMA`. */
  readonly isFile?: boolean | undefined;
  readonly contentType?: string | undefined;
  readonly style?: Style | undefined;
  readonly explode?: boolean | undefined;
}

/** Whether a request with this method changes nothing, and so may be repeated. */
export const isSafe = (method: string): boolean => method === "GET" || method === "HEAD";

/** What a method says of an operation. A POST may do anything, so it gets no `destructiveHint`. */
export function traitsOf(method: string): Pick<CatalogOperation, "readOnly" | "annotations"> {
  const readOnly = isSafe(method);
  const replaces = method === "PUT" || method === "DELETE";
  return {
    readOnly,
    annotations: {
      readOnlyHint: readOnly,
      idempotentHint: readOnly || replaces,
      destructiveHint: readOnly ? false : replaces || method === "PATCH" || undefined,
      openWorldHint: true,
    },
  };
}

export const FILE_SCHEMA: JsonObject = {
  description: "A file: its bytes in base64, or an object that also names it.",
  anyOf: [
    { type: "string", contentEncoding: "base64" },
    {
      type: "object",
      properties: {
        base64: { type: "string" },
        filename: { type: "string" },
        contentType: { type: "string" },
      },
      required: ["base64"],
      additionalProperties: false,
    },
  ],
};
