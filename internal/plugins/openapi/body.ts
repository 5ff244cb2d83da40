import type { JsonObject, JsonValue } from "../../../sdk/json.js";
import type { ApiDocument } from "../../artifacts/spec/openapi/document.js";
import { isJsonType } from "../../artifacts/spec/openapi/request.js";
import type { ApiBody } from "../../artifacts/spec/openapi/types.js";
import { flagOf, objectOf, textOf } from "../../artifacts/spec/openapi/values.js";
import { type BodyPart, FILE_SCHEMA, type HttpBody } from "../http/operation.js";
import { typesOf } from "./keywords.js";
import { type ObjectView, partsOf, viewOf } from "./object-view.js";
import { styleOf } from "./styles.js";

/** With more properties than this, a body is one field. */
const MAX_FIELDS = 500;

/** A value that a caller gives. */
export interface Wanted {
  readonly name: string;
  readonly schema: JsonValue;
  readonly required: boolean;
  readonly description?: string | undefined;
}

export interface BodyPlan extends Omit<HttpBody, "from"> {
  /** Whether `fields` is the body's properties. If not, its one field is the whole body. */
  readonly isFlat: boolean;
  readonly fields: readonly Wanted[];
  /** Whether the input's further fields are properties of the body. */
  readonly isOpen: boolean;
}

export function planBody(document: ApiDocument, body: ApiBody): BodyPlan {
  const { mediaType, schema } = body;
  const view = viewOf(document, schema);
  const encoding = encodingOf(document, body, view);
  // Many documents require a body's properties, and forget to require the body.
  const required = body.required ?? view.required.size > 0;
  const whole = (
    own: JsonValue,
    { isOpen = false, description = body.description } = {},
  ): BodyPlan => ({
    ...{ encoding, mediaType, required, isOpen, isFlat: false },
    fields: [{ name: "body", schema: own, required: required && !isOpen, description }],
  });
  if (encoding === "binary") return whole(FILE_SCHEMA, { description: fileNote(body.description) });
  if (encoding === "text") return whole(isA(document, schema, "string") ? schema : TEXT);

  const properties = propertiesOf(document, view, encoding !== "json");
  if (!properties || properties.size > MAX_FIELDS) return whole(schema);
  if (properties.size === 0) return whole(schema, { isOpen: !view.isClosed });

  const parts = new Map<string, BodyPart>();
  const fields = [...properties].map(([name, schemas]): Wanted => {
    const own = schemas.length > 1 ? { allOf: [...schemas] } : (schemas[0] ?? {});
    const wanted = { name, schema: own, required: required && view.required.has(name) };
    if (encoding === "json") return wanted;
    const part = objectOf(body.encoding[name]);
    const files = encoding === "multipart" ? filesOf(document, own, part) : undefined;
    parts.set(name, {
      isFile: files !== undefined,
      contentType: textOf(part.contentType),
      style: styleOf(part.style, "query"),
      explode: flagOf(part.explode),
    });
    const note = textOf(document.follow(own).description);
    return files ? { ...wanted, schema: files, description: fileNote(note) } : wanted;
  });
  const isOpen = !view.isClosed;
  return {
    encoding,
    mediaType,
    required,
    fields,
    isOpen,
    isFlat: true,
    parts: Object.fromEntries(parts),
  };
}

const TEXT = { type: "string" };

/** A document's words for a file do not say how to give one. */
const fileNote = (own: string | undefined) => own && `${FILE_SCHEMA.description} ${own}`;

function encodingOf(document: ApiDocument, { mediaType, schema }: ApiBody, view: ObjectView) {
  if (isJsonType(mediaType)) return "json";
  if (/-urlencoded\b/i.test(mediaType)) return view.mayBeObject ? "form" : "text";
  if (/^multipart\//i.test(mediaType) && view.mayBeObject) return "multipart";
  if (partsOf(document, schema).some(isFile)) return "binary";
  if (/^(\*|application)\/\*/.test(mediaType)) return "json";
  const isText = /^text\/|xml\b|yaml\b|json|graphql|sql\b|jwt\b|charset=/i.test(mediaType);
  return isText ? "text" : "binary";
}

/**
 * Undefined where properties would not say all that matters: the body may be no object, or its
 * alternatives have properties of their own. A form pools those, as each needs its encoding.
 */
function propertiesOf(document: ApiDocument, view: ObjectView, pools: boolean) {
  if (!view.mayBeObject) return undefined;
  const properties = new Map(view.properties);
  const pooled = new Map<string, JsonValue[]>();
  for (const other of view.alternatives.map((schema) => viewOf(document, schema))) {
    const added = [...other.properties].filter(([name]) => !properties.has(name));
    const differs = !other.mayBeObject || added.length > 0 || other.alternatives.length > 0;
    if (differs && !pools) return undefined;
    for (const [name, schemas] of added)
      pooled.set(name, [...(pooled.get(name) ?? []), ...schemas]);
  }
  for (const [name, anyOf] of pooled) properties.set(name, anyOf.length > 1 ? [{ anyOf }] : anyOf);
  for (const name of view.required) if (!properties.has(name)) properties.set(name, []);
  return properties;
}

/** The schema of a part that is a file or a list of files. */
function filesOf(document: ApiDocument, schema: JsonValue, encoding: JsonObject) {
  const type = textOf(encoding.contentType);
  const holdsFile = (one: JsonValue) => {
    const all = [one, ...viewOf(document, one).alternatives].flatMap((s) => partsOf(document, s));
    // Since OpenAPI 3.1, bytes are what has no type.
    const isRaw = all.every((part) => !part.type && !part.properties && !part.enum);
    return all.some(isFile) || (isRaw && type !== undefined && !/json|^text\/plain/i.test(type));
  };
  const items = partsOf(document, schema).find((part) => part.items)?.items;
  if (items) return holdsFile(items) ? { type: "array", items: FILE_SCHEMA } : undefined;
  return holdsFile(schema) ? FILE_SCHEMA : undefined;
}

function isFile({ type, format, contentMediaType, contentEncoding }: JsonObject): boolean {
  const media = textOf(contentMediaType);
  const isRaw = media !== undefined && !contentEncoding && !isJsonType(media);
  return type === "file" || format === "binary" || isRaw;
}

const isA = (document: ApiDocument, schema: JsonValue, type: string) =>
  typesOf(document.follow(schema)).includes(type);
