import { dirname, extname, resolve } from "node:path";
import { transformer } from "@openfga/syntax-transformer";
import { readValueFile } from "../../../internal/config/text-file.js";
import { GestaltError } from "../../../sdk/errors.js";

/** The text of a model, from OpenFGA's language, its JSON form, or the modules that `fga.mod` lists. */
export function readModelFile(path: string): string {
  const text = textOf(path);
  if (extname(path) === ".json") return transformer.transformJSONStringToDSL(text);
  if (extname(path) !== ".mod") return text;
  const { schema, contents } = transformer.transformModFileToJSON(text);
  const modules = contents.value.map(({ value: name }) => ({
    name,
    contents: textOf(resolve(dirname(path), name)),
  }));
  return transformer.transformJSONToDSL(
    transformer.transformModuleFilesToModel(modules, schema.value),
  );
}

function textOf(path: string): string {
  const file = readValueFile(path);
  if ("text" in file) return file.text;
  throw new GestaltError("invalid_argument", `${path} ${file.failure}`);
}
