import {
  defineAuthorizationProvider,
  GestaltError,
  type ModelRef,
  type PlainModel,
  type Relationship,
} from "gestaltd/sdk";

/** Mirrors config.schema.json. */
interface Config {
  readonly maxRelationships?: number;
}

const typeOf = (name: string) => name.slice(0, name.indexOf(":"));
const keyOf = ({ subject, relation, resource }: Relationship) =>
  `${resource}#${relation}@${subject}`;
/** A filter is left out, a whole `type:id`, or only a type. */
const fits = (name: string, filter = name) => filter === name || filter === typeOf(name);
const entry = <T>(record: Readonly<Record<string, T>> = {}, key: string) =>
  Object.hasOwn(record, key) ? record[key] : undefined;

// Replace the variables with calls to your service. A list may be returned whole, as here, or a
// page at a time as { items, next }.
export default defineAuthorizationProvider({
  configure({ maxRelationships = 10_000 }: Config) {
    let stored = new Map<string, Relationship>();
    let model: PlainModel = {};
    const versions: ModelRef[] = [];

    const rulesOf = (resource: string) => entry(model, typeOf(resource));
    /** The relationships that grant an action. */
    const granting = (action: string, subject: string, resource: string) =>
      [...stored.values()].filter(
        (one) =>
          fits(one.subject, subject) &&
          fits(one.resource, resource) &&
          entry(rulesOf(one.resource)?.actions, action)?.includes(one.relation),
      );

    return {
      check: ({ subject, action, resource }) => granting(action, subject, resource).length > 0,
      searchResources: ({ subject, action, resourceType }) =>
        granting(action, subject, resourceType).map(({ resource }) => resource),
      searchSubjects: ({ subjectType, action, resource }) =>
        granting(action, subjectType, resource).map(({ subject }) => subject),
      searchActions: ({ subject, resource }) =>
        Object.keys(rulesOf(resource)?.actions ?? {}).filter(
          (action) => granting(action, subject, resource).length > 0,
        ),

      readRelationships: ({ subject, relation, resource }) =>
        [...stored.values()].filter(
          (one) =>
            fits(one.subject, subject) &&
            fits(one.resource, resource) &&
            one.relation === (relation ?? one.relation),
        ),
      writeRelationships({ writes, deletes }) {
        const next = new Map(stored);
        for (const one of deletes) next.delete(keyOf(one));
        for (const one of writes) {
          if (
            !entry(rulesOf(one.resource)?.relations, one.relation)?.includes(typeOf(one.subject))
          ) {
            throw new GestaltError("invalid_argument", `the model does not allow ${keyOf(one)}`);
          }
          next.set(keyOf(one), one);
        }
        if (next.size > maxRelationships) {
          throw new GestaltError(
            "resource_exhausted",
            `more than ${maxRelationships} relationships`,
          );
        }
        stored = next;
      },

      writeModel(written) {
        const version = `${versions.length + 1}`;
        const ref = { id: `model-${version}`, version, createdAt: new Date() };
        versions.unshift(ref);
        model = written;
        return ref;
      },
      activeModel: () => versions[0],
      listModels: () => versions,
    };
  },
});
