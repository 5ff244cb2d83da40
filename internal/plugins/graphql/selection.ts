import {
  type GraphQLCompositeType,
  type GraphQLField,
  type GraphQLSchema,
  getNamedType,
  isAbstractType,
  isCompositeType,
  isRequiredArgument,
  isUnionType,
} from "graphql";

const MAX_FIELDS = 150;
const MAX_DEPTH = 4;
const MAX_FRAGMENTS = 20;
/** What is kept back for each object still to come, so that the first does not take all. */
const RESERVED_FIELDS = 4;
/** What tells one entity from another. */
const LABELS = ["id", "identifier", "key", "number", "name", "title", "login", "username", "slug"];

type Field = GraphQLField<unknown, unknown>;

interface Place {
  /** The types that lead here from the root field. */
  readonly path: readonly GraphQLCompositeType[];
  readonly isInEntity: boolean;
  /** How many fields may be looked at, here and below. */
  readonly budget: number;
}

interface Picked {
  readonly field: Field;
  /** Its own selection in braces, or nothing for a scalar. */
  readonly inner: string;
}

/**
 * What to select of a root field's result. An entity, which is an object with an `id`, gives all its
 * scalars, and only the labels of the entities within it. Any other object, such as a payload or a
 * connection, is opened in search of them.
 */
export function defaultSelection(schema: GraphQLSchema, root: GraphQLCompositeType): string {
  const roots: unknown[] = [schema.getQueryType(), schema.getMutationType()];
  let spent = 0;

  function select(type: GraphQLCompositeType, place: Place): string[] {
    const limit = spent + place.budget;
    const own = pick(type, place, new Set());
    if (!isAbstractType(type)) return own.map(textOf);

    const lines = ["__typename", ...own.map(textOf)];
    const members = schema.getPossibleTypes(type);
    if (!isUnionType(type) && (place.isInEntity || members.length > MAX_FRAGMENTS)) return lines;
    const shared = new Set(own.map(({ field }) => field.name));
    const shapes = new Map<string, string>();
    members.slice(0, MAX_FRAGMENTS).forEach((member, at, all) => {
      const budget = Math.floor((limit - spent) / (all.length - at));
      const fields = pick(member, { ...place, budget }, shared).map((one) => {
        // Fragments may not give one name two shapes.
        const { name } = one.field;
        const shape = `${one.field.type}${one.inner}`;
        if (!shapes.has(name)) shapes.set(name, shape);
        return shapes.get(name) === shape ? textOf(one) : `${member}_${name}: ${textOf(one)}`;
      });
      if (fields.length > 0) lines.push(`... on ${member} { ${fields.join(" ")} }`);
    });
    return lines;
  }

  function pick(type: GraphQLCompositeType, place: Place, taken: ReadonlySet<string>): Picked[] {
    if (isUnionType(type)) return [];
    const limit = spent + place.budget;
    const usable = Object.values(type.getFields()).filter(
      (field) => field.deprecationReason == null && !field.args.some(isRequiredArgument),
    );
    const has = (name: string) => usable.some((field) => field.name === name);
    const isReference = has("id") && place.isInEntity;
    const fields = usable
      .filter(({ name }) => !taken.has(name) && !(name === "edges" && has("nodes")))
      .filter(({ name }) => !isReference || LABELS.includes(name))
      .sort((a, b) => Number(comesFirst(b)) - Number(comesFirst(a)));

    const picked = fields
      .filter((field) => !isCompositeType(getNamedType(field.type)))
      .slice(0, Math.max(place.budget, 0))
      .map((field) => ({ field, inner: "" }));
    spent += picked.length;

    const path = [...place.path, type];
    if (isReference || path.length >= MAX_DEPTH) return picked;
    const isInEntity = place.isInEntity || has("id");
    const objects = fields.flatMap((field) => {
      const child = getNamedType(field.type);
      if (!isCompositeType(child) || roots.includes(child) || isPaged(field)) return [];
      return path.includes(child) && !hasField(child, "id") ? [] : { field, child };
    });
    for (const [at, { field, child }] of objects.entries()) {
      if (limit - spent < 2) break;
      const left = limit - ++spent;
      const reserved = RESERVED_FIELDS * (objects.length - at - 1);
      const budget = Math.max(left - reserved, Math.min(left, RESERVED_FIELDS));
      const lines = select(child, { path, isInEntity, budget });
      if (lines.length > 0) picked.push({ field, inner: ` { ${lines.join(" ")} }` });
    }
    return picked;
  }

  return (
    select(root, { path: [], isInEntity: false, budget: MAX_FIELDS }).join(" ") || "__typename"
  );
}

const textOf = ({ field, inner }: Picked) => field.name + inner;
const comesFirst = ({ name }: Field) => name === "pageInfo" || LABELS.includes(name);

const hasField = (type: GraphQLCompositeType, name: string) =>
  !isUnionType(type) && name in type.getFields();

/** A list within a result may be long and costly, and many servers refuse it without a page size. */
const isPaged = ({ args }: Field) => args.some(({ name }) => /^(first|last|limit)$/.test(name));
