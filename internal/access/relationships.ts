import type { ModelRef } from "../../sdk/authorization/index.js";
import type * as shapes from "../../sdk/client/schemas/authorization.js";
import type { Page, PageRequest } from "../store/paging.js";
import type { Provenance } from "../telemetry/index.js";
import { type Graph, requireGraph } from "./graph.js";
import type { Members } from "./members.js";

/** The provider's models and relationships, as they are stored. For administrators. */
export class Relationships {
  readonly #graph: Graph | undefined;
  readonly #members: Members;

  constructor(graph: Graph | undefined, members: Members) {
    this.#graph = graph;
    this.#members = members;
  }

  provider(): Promise<shapes.AuthorizationProviderInfo> {
    const graph = requireGraph(this.#graph);
    return graph.call(async ({ client, modelId, extended }, options) => ({
      ...{ name: graph.name, groups: extended, modelId },
      ...(await client.metadata(options)),
    }));
  }

  async models({ limit, cursor }: PageRequest): Promise<Page<shapes.AuthorizationModel>> {
    const { items, next } = await requireGraph(this.#graph).call(({ client }, options) =>
      client.listModels({ limit, after: cursor }, options),
    );
    return { items: items.map(modelView), next };
  }

  async model(id: string) {
    const { source, ...ref } = await requireGraph(this.#graph).call(({ client }, options) =>
      client.readModel(id, options),
    );
    return { ...modelView(ref), source };
  }

  read({ cursor, ...filter }: shapes.RelationshipQuery): Promise<Page<shapes.Relationship>> {
    return requireGraph(this.#graph).read({ ...filter, after: cursor });
  }

  /** All or none. Each change has its own audit record. */
  write(from: Provenance, { writes = [], deletes = [] }: shapes.RelationshipChanges) {
    const graph = requireGraph(this.#graph);
    const audited = (verb: string, changes: shapes.Relationship[], work: () => Promise<void>) =>
      this.#members.audited(from, `relationship.${verb}`, changes.map(targetOf), work);
    return audited("write", writes, () =>
      audited("delete", deletes, () => graph.write({ writes, deletes })),
    );
  }

  /** The groups of the subject's latest login count, as they do for the subject's own requests. */
  async check({ subject, relation, resource }: shapes.RelationshipCheck): Promise<shapes.Verdict> {
    const graph = requireGraph(this.#graph);
    return graph.explain(await this.#members.partyOf(subject), relation, resource);
  }
}

const modelView = ({ id, version, createdAt }: ModelRef) => ({
  id,
  version,
  createdAt: createdAt?.toISOString(),
});

const targetOf = ({ subject, relation, resource }: shapes.Relationship) => ({
  kind: "relationship",
  id: resource,
  name: `${subject} as ${relation}`,
});
