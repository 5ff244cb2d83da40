import { isJsonObject } from "../../../../sdk/json.js";
import { ApiDocument, fault, pointedAt } from "./document.js";
import { type FileReader, nameOf } from "./reader.js";
import { parseText } from "./syntax.js";

/** A `$ref` that is not a pointer into its own file. Searching the text spares a walk of the tree. */
const FAR_REF = /\$ref["']?\s*:\s*(?!["']?#[/"'])\S/;

/** Reads a document and the files that it refers to. Undefined if one is not prepared offline. */
export async function loadDocument(url: URL, reader: FileReader): Promise<ApiDocument | undefined> {
  const text = await reader.read(url);
  if (text === undefined) return undefined;
  const root = await parseText(text, nameOf(url));
  if (!isJsonObject(root)) throw fault(`${nameOf(url)} is not an OpenAPI or Swagger document`);
  // Before anything more is fetched, this refuses what is no document.
  const alone = new ApiDocument(root, (ref) =>
    /^#(\/|$)/.test(ref) ? pointedAt(root, ref) : undefined,
  );
  if (!FAR_REF.test(text)) return alone;

  const { LinkedFiles } = await import("./linked-files.js");
  const files = new LinkedFiles(url, root, reader);
  return (await files.load()) ? new ApiDocument(root, (ref) => files.find(ref)) : undefined;
}
