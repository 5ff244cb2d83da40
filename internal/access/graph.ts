import { createHash } from "node:crypto";
import { allPages } from "../../sdk/authorization/client.js";
import {
  Authorization,
  type AuthorizationPage,
  type Paging,
  type Relationship,
  type RelationshipChanges,
  type RelationshipFilter,
} from "../../sdk/authorization/index.js";
import { MAX_PAGE_ITEMS } from "../../sdk/authorization/limits.js";
import { GestaltError, hasCode, messageOf } from "../../sdk/errors.js";
import { inParts } from "../../sdk/indexeddb/parts.js";
import type { CallOptions } from "../../sdk/rpc/index.js";
import type { HostedProvider } from "../host/index.js";
import { Answers } from "./answers.js";
import { entity, fitsId, GROUP, MEMBER, MODEL_TEXT, nameIn, PLAIN_MODEL } from "./model.js";

const TIMEOUT_MS = 5000;
/** The provider may have to load a parser first. */
const MODEL_TIMEOUT_MS = 20_000;
/** Of a list that is read whole. */
const MAX_PAGES = 100;

/** Whom a question is about. A `Caller` is one. */
export interface Party {
  readonly subject: { readonly id: string };
  /** From their login. They count beside the stored ones. */
  readonly groups?: readonly string[] | undefined;
}

/** A provider that has the daemon's model. */
export interface Ready {
  readonly client: Authorization;
  readonly modelId: string;
  /** Whether it has the extensions, and so groups, explanations and a revision. */
  readonly extended: boolean;
}

/** The relationships in the authorization provider, as the daemon's model reads them. */
export class Graph {
  readonly name: string;
  readonly #hosted: HostedProvider;
  readonly #answers = new Answers(() =>
    this.call(async ({ client, extended }, options) =>
      extended ? client.revision(options) : undefined,
    ),
  );
  readonly #digests = new WeakMap<readonly string[], string>();
  #setUp: { readonly greeting: unknown; readonly ready: Promise<Ready> } | undefined;

  constructor(hosted: HostedProvider) {
    this.name = hosted.provider.entry.name;
    this.#hosted = hosted;
  }

  /** The names of the resources of a type that `party` has a relation to. It is remembered. */
  reachable(party: Party, relation: string, type: string): Promise<readonly string[]> {
    return this.#decide(party, `${relation} ${type}`, async (ready, options) => {
      if (type === GROUP && !ready.extended) return [];
      const search = { ...question(ready, party, relation), resourceType: type };
      const found = await whole((page) =>
        ready.client.searchResources({ ...search, ...page }, options),
      );
      return found.map(nameIn);
    });
  }

  /** Those of the relations that `party` has to a resource. It is remembered. */
  held(party: Party, relations: readonly string[], resource: string): Promise<readonly string[]> {
    return this.#decide(party, `${relations.join()} ${resource}`, async (ready, options) => {
      const checks = relations.map((one) => ({ ...question(ready, party, one), resource }));
      const allowed = await ready.client.checkMany(checks, options);
      return relations.filter((_relation, at) => allowed[at]);
    });
  }

  /** A fresh check, with the relationships that allow it if the provider can say. */
  explain(party: Party, relation: string, resource: string) {
    return this.call<{ allowed: boolean; relationships?: Relationship[] }>(
      async (ready, options) => {
        const check = { ...question(ready, party, relation), resource };
        if (!ready.extended) return { allowed: await ready.client.check(check, options) };
        const { allowed, relationships } = await ready.client.explain(check, options);
        return { allowed, relationships };
      },
    );
  }

  read(filter: RelationshipFilter): Promise<AuthorizationPage<Relationship>> {
    return this.call(({ client }, options) => client.readRelationships(filter, options));
  }

  readAll(filter: RelationshipFilter): Promise<Relationship[]> {
    return whole((page) => this.read({ ...filter, ...page }));
  }

  async write(changes: Omit<RelationshipChanges, "modelId">): Promise<void> {
    try {
      await this.call(({ client, modelId }, options) =>
        client.writeRelationships({ ...changes, modelId }, options),
      );
    } finally {
      // A write that failed may still have been applied.
      this.#answers.forget();
    }
  }

  /** Deletes all that match, a page at a time. It tells whether there were any. */
  async deleteAll(filter: RelationshipFilter): Promise<boolean> {
    const deletes = await this.readAll(filter);
    await inParts(deletes, (part) => this.write({ deletes: part }), MAX_PAGE_ITEMS);
    return deletes.length > 0;
  }

  async requireGroups(): Promise<void> {
    if (await this.call(async ({ extended }) => extended)) return;
    throw new GestaltError(
      "not_configured",
      `authorization provider "${this.name}" has direct relations only, so it cannot store groups`,
    );
  }

  /** It does not wait for a provider that is down, since many callers can go on without it. */
  async call<T>(work: (ready: Ready, options: CallOptions) => Promise<T>): Promise<T> {
    const trouble = this.#hosted.trouble();
    if (trouble) {
      const message = `authorization provider "${this.name}" is down: ${trouble}`;
      throw new GestaltError("unavailable", message);
    }
    return work(await this.#ready(), { deadline: Date.now() + TIMEOUT_MS });
  }

  /** However a decision fails, the caller is refused as for an outage, and is not at fault. */
  #decide(
    { subject, groups }: Party,
    about: string,
    work: (ready: Ready, options: CallOptions) => Promise<readonly string[]>,
  ) {
    return this.#answers.remember(`${subject.id} ${this.#digestOf(groups)} ${about}`, () =>
      this.call(work).catch((error) => {
        if (hasCode(error, "unavailable")) throw error;
        throw new GestaltError("unavailable", `access cannot be decided: ${messageOf(error)}`);
      }),
    );
  }

  /** A cached credential brings the same array to every request. */
  #digestOf(groups: readonly string[] | undefined): string {
    if (!groups?.length) return "";
    let digest = this.#digests.get(groups);
    if (!digest) {
      digest = createHash("sha256").update(JSON.stringify(groups)).digest("base64url");
      this.#digests.set(groups, digest);
    }
    return digest;
  }

  /** The model is written at first need and not at start-up, and again after each restart. */
  #ready(): Promise<Ready> {
    const greeting = this.#hosted.greeting();
    if (this.#setUp && this.#setUp.greeting === greeting) return this.#setUp.ready;
    const setUp = { greeting, ready: installModel(new Authorization(this.#hosted.channel)) };
    this.#setUp = setUp;
    setUp.ready.catch(() => {
      if (this.#setUp === setUp) this.#setUp = undefined;
    });
    return setUp.ready;
  }
}

export function requireGraph(graph: Graph | undefined): Graph {
  if (graph) return graph;
  throw new GestaltError("not_configured", "this needs an entry in providers.authorization");
}

async function installModel(client: Authorization): Promise<Ready> {
  const extended = await client.hasExtensions({ deadline: Date.now() + TIMEOUT_MS });
  const options = { deadline: Date.now() + MODEL_TIMEOUT_MS };
  const { id } = await client.writeModel(extended ? MODEL_TEXT : PLAIN_MODEL, options);
  return { client, modelId: id, extended };
}

function question({ modelId, extended }: Ready, { subject, groups = [] }: Party, action: string) {
  const assumed = (extended ? groups.filter(fitsId) : []).map((group) => ({
    subject: subject.id,
    relation: MEMBER,
    resource: entity(GROUP, group),
  }));
  return { subject: subject.id, action, modelId, assumed };
}

function whole<T>(read: (page: Paging) => Promise<AuthorizationPage<T>>): Promise<T[]> {
  let pages = 0;
  return allPages((after) => {
    if (++pages <= MAX_PAGES) return read({ after, limit: MAX_PAGE_ITEMS });
    const most = (MAX_PAGES * MAX_PAGE_ITEMS).toLocaleString("en");
    throw new GestaltError("failed_precondition", `this list spans over ${most} relationships`);
  });
}
