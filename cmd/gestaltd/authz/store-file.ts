import { extname } from "node:path";
import { readDocument } from "../../../internal/config/document.js";
import { Field } from "../../../internal/config/field.js";
import { ConfigError, type Problem, type Report } from "../../../internal/config/problems.js";
import { compileSchema, type SchemaCheck } from "../../../internal/config/schema-check.js";
import type { Relationship } from "../../../sdk/authorization/types.js";
import { messageOf } from "../../../sdk/errors.js";
import { type Assertion, assertionsOf, relationshipsOf } from "./assertions.js";
import { readModelFile } from "./model-file.js";
import {
  STORE,
  type StoreContent,
  type TestContent,
  TUPLES,
  type TuplesContent,
} from "./store-schema.js";

/** The tuples of one list or file. */
export interface TupleList {
  readonly field: Field;
  readonly relationships: readonly Relationship[];
}

export interface StoreTest {
  readonly name: string;
  readonly tuples: readonly TupleList[];
  readonly assertions: readonly Assertion[];
}

export interface StoreFile {
  readonly model: { readonly field: Field; readonly text: string };
  readonly tuples: readonly TupleList[];
  readonly tests: readonly StoreTest[];
}

/** Reads a store file and the files that it names, or reports all that is wrong with them. */
export function readStoreFile(path: string): StoreFile {
  const problems: Problem[] = [];
  const report: Report = (at, message) => problems.push({ at, message });
  const tree = readDocument(path, report);
  const root = tree && Field.root(tree, report);
  const content = root && compileSchema<StoreContent>(STORE, { own: true })(root);
  if (!root || !content || problems.length > 0) throw new ConfigError(problems);

  const checkTuples = compileSchema<TuplesContent>(TUPLES, { own: true });
  const model = modelOf(root, content);
  const tuples = tuplesOf(root, content, checkTuples);
  const tests = content.tests.map((test, at) => ({
    name: test.name ?? `test ${at + 1}`,
    tuples: tuplesOf(root.get("tests", at), test, checkTuples),
    assertions: assertionsOf(root.get("tests", at), test),
  }));
  if (problems.length === 0 && tests.every(({ assertions }) => assertions.length === 0)) {
    root.get("tests").problem("asserts nothing");
  }
  if (!model || problems.length > 0) throw new ConfigError(problems);
  return { model, tuples, tests };
}

function modelOf(root: Field, { model, model_file: file }: StoreContent) {
  if (file === undefined) {
    const field = root.get("model");
    return model ? { field, text: model } : field.problem('is required, or else "model_file"');
  }
  const field = root.get("model_file");
  if (model !== undefined) return field.problem('cannot be given together with "model"');
  try {
    return { field, text: readModelFile(field.resolvePath(file)) };
  } catch (error) {
    return field.problem(`cannot be used: ${messageOf(error)}`);
  }
}

function tuplesOf(
  owner: Field,
  content: Pick<TestContent, "tuples" | "tuple_file" | "tuple_files">,
  check: SchemaCheck<TuplesContent>,
): TupleList[] {
  const fromFile = (field: Field): TupleList[] => {
    if (field.text === undefined) return [];
    if ([".csv", ".jsonl"].includes(extname(field.text))) {
      return field.problem("must be a YAML or JSON file") ?? [];
    }
    const tree = readDocument(field.resolvePath(field.text), field.report);
    const list = tree && Field.root(tree, field.report);
    return list ? [{ field: list, relationships: relationshipsOf(list, check(list)) }] : [];
  };
  const field = owner.get("tuples");
  return [
    ...fromFile(owner.get("tuple_file")),
    ...(content.tuple_files ?? []).flatMap((_, at) => fromFile(owner.get("tuple_files", at))),
    { field, relationships: relationshipsOf(field, content.tuples) },
  ];
}
