import { runInNewContext } from "node:vm";
import { messageOf } from "../../errors.js";
import { isJsonObject } from "../../json.js";
import { checkName, invalid } from "../names.js";
import type { Definition, Relation, Rule } from "./model.js";

const PARSE_TIMEOUT_MS = 5000;
const MAX_REPORTED = 10;

/** OpenFGA's JSON form, as far as it is used. The parser's own types need a package that it lacks. */
interface ParsedModel {
  readonly type_definitions?: readonly ParsedType[];
  readonly conditions?: object;
}

interface ParsedType {
  readonly type: string;
  readonly relations?: Readonly<Record<string, Userset>>;
  readonly metadata?: {
    readonly relations?: Readonly<
      Record<string, { readonly directly_related_user_types?: readonly Restriction[] }>
    >;
  } | null;
}

interface Restriction {
  readonly type: string;
  readonly relation?: string;
  readonly wildcard?: object;
}

type Named = { readonly relation: string };

type Userset =
  | { readonly this: object }
  | { readonly computedUserset: Named }
  | { readonly tupleToUserset: { readonly tupleset: Named; readonly computedUserset: Named } }
  | { readonly union: { readonly child: readonly Userset[] } }
  | { readonly intersection: { readonly child: readonly Userset[] } }
  | { readonly difference: { readonly base: Userset; readonly subtract: Userset } };

/** Parses and checks a model in the OpenFGA language. */
export async function defineFromText(text: string): Promise<Definition> {
  const { transformer, validator, errors } = await import("@openfga/syntax-transformer");
  const parse = () => {
    const parsed: ParsedModel = transformer.transformDSLToJSONObject(text);
    const definition = definitionOf(parsed);
    validator.validateJSON(parsed, {}, text);
    return definition;
  };
  try {
    // The validator takes exponential time on some models, and nothing else can interrupt it.
    return runInNewContext("parse()", { parse }, { timeout: PARSE_TIMEOUT_MS });
  } catch (error) {
    if (isTimeout(error)) throw invalid("the model takes too long to check; simplify it");
    if (!(error instanceof errors.BaseMultiError)) {
      throw invalid(`the model is not valid: ${messageOf(error)}`);
    }
    const faults: readonly InstanceType<typeof errors.BaseError>[] = error.errors;
    const lines = faults
      .slice(0, MAX_REPORTED)
      .map(({ line, msg }) => (line && line.start >= 0 ? `line ${line.start + 1}: ${msg}` : msg));
    throw invalid(`the model is not valid: ${lines.join("; ")}`);
  }
}

/** That error comes from another realm, so it is no instance of this one's Error. */
function isTimeout(error: unknown): boolean {
  return isJsonObject(error) && error.code === "ERR_SCRIPT_EXECUTION_TIMEOUT";
}

function definitionOf({ type_definitions: types = [], conditions = {} }: ParsedModel): Definition {
  if (Object.keys(conditions).length > 0) throw invalid("conditions are not supported");
  if (types.length === 0) throw invalid("it has no type");
  return {
    types: types.map(({ type }) => checkSafe(type, "type")),
    relations: types.flatMap(relationsOf),
  };
}

function relationsOf({ type, relations = {}, metadata }: ParsedType): Relation[] {
  return Object.entries(relations).map(([name, userset]) => ({
    type,
    name: checkSafe(name, "relation"),
    action: name,
    kinds: (metadata?.relations?.[name]?.directly_related_user_types ?? []).map(kindOf),
    rule: ruleOf(userset),
  }));
}

function kindOf({ type, relation, wildcard }: Restriction): string {
  checkSafe(type, "type");
  if (wildcard) return `${type}:*`;
  return relation ? `${type}#${checkSafe(relation, "relation")}` : type;
}

function ruleOf(userset: Userset): Rule {
  const named = ({ relation }: Named) => checkSafe(relation, "relation");
  if ("this" in userset) return { op: "direct" };
  if ("computedUserset" in userset) {
    return { op: "computed", relation: named(userset.computedUserset) };
  }
  if ("tupleToUserset" in userset) {
    const { computedUserset, tupleset } = userset.tupleToUserset;
    return { op: "from", relation: named(computedUserset), tupleset: named(tupleset) };
  }
  if ("union" in userset) return { op: "any", rules: userset.union.child.map(ruleOf) };
  if ("intersection" in userset)
    return { op: "all", rules: userset.intersection.child.map(ruleOf) };
  const { base, subtract } = userset.difference;
  return { op: "but", base: ruleOf(base), subtract: ruleOf(subtract) };
}

/** The validator keeps names as keys of plain objects, and would write through "constructor". */
function checkSafe(name: string, what: "type" | "relation"): string {
  if (name in Object.prototype) throw invalid(`a ${what} cannot be named "${name}"`);
  return checkName(name, what);
}
