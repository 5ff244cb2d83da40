import { GestaltError } from "../errors.js";
import { AuthorizationExtensions } from "../gen/gestalt/ext/v1/authorization_pb.js";
import { AuthorizationProvider } from "../gen/gestalt/provider/v1/authorization_pb.js";
import type { IndexedDB } from "../indexeddb/index.js";
import { defineProvider, type Provider, type ProviderDefinition } from "../provider/provider.js";
import { type CallContext, type Implementation, implement } from "../rpc/index.js";
import type { AuthorizationBackend, Decision, Found, Paged } from "./backend.js";
import { parseResource, parseSubject } from "./names.js";
import { cutPage } from "./paging.js";
import { RequestReader } from "./requests.js";
import type { Paging } from "./types.js";
import {
  EXTENSIONS_CAPABILITY,
  toWireKey,
  toWireModel,
  toWireRef,
  toWireRelationship,
} from "./wire.js";

type Backend = () => AuthorizationBackend;

/**
 * Makes an authorization provider. The SDK checks requests, speaks the protocol and cuts pages.
 *
 * @example
 * export default defineAuthorizationProvider({ configure: ({ url }: Config) => connect(url) });
 */
export function defineAuthorizationProvider<Config>(
  definition: ProviderDefinition<Config, AuthorizationBackend>,
): Provider {
  return defineProvider("authorization", definition, (backend) => {
    const read = new RequestReader(() => backend().extensions !== undefined);
    return [baseService(backend, read), extensionService(backend, read)];
  });
}

/**
 * A whole backend, with the extensions, that keeps its models and relationships in `db`.
 *
 * @example
 * defineAuthorizationProvider({ configure: () => openAuthorizationEngine(new IndexedDB()) });
 */
export async function openAuthorizationEngine(db: IndexedDB): Promise<AuthorizationBackend> {
  // Every provider loads this file, and only one kind needs the engine.
  const { openEngine } = await import("./engine/engine.js");
  return openEngine(db);
}

function baseService(backend: Backend, read: RequestReader): Implementation {
  const activeId = async (call: CallContext) => (await backend().activeModel(call))?.id;

  const toWireDecisions = async (decisions: readonly Decision[], call: CallContext) => {
    const bare = decisions.some((decision) => typeof decision === "boolean");
    const modelId = bare ? await activeId(call) : undefined;
    return decisions.map((one) => (typeof one === "boolean" ? { allowed: one, modelId } : one));
  };

  const toWirePage = async <T>(
    found: Found<T>,
    query: Paged<Paging>,
    call: CallContext,
    keyOf: (item: T) => string,
  ) => {
    const { items, next } = "items" in found ? found : cutPage(found, query, keyOf);
    const modelId = ("items" in found && found.modelId) || (await activeId(call));
    return { items, nextPageToken: next, modelId };
  };

  return implement(AuthorizationProvider, {
    async evaluate(request, call) {
      const decision = await backend().check(read.check(request), call);
      const [reply = {}] = await toWireDecisions([decision], call);
      return reply;
    },
    async evaluateMany(request, call) {
      const checks = read.checks(request);
      const decisions = [...((await backend().checkMany?.(checks, call)) ?? [])];
      if (!backend().checkMany) {
        for (const check of checks) decisions.push(await backend().check(check, call));
      }
      return { decisions: await toWireDecisions(decisions, call) };
    },
    async searchResources(request, call) {
      const search = read.resourceSearch(request);
      const found = await backend().searchResources(search, call);
      const { items, ...page } = await toWirePage(found, search, call, String);
      return { ...page, resources: items.map(parseResource) };
    },
    async searchSubjects(request, call) {
      const search = read.subjectSearch(request);
      const found = await backend().searchSubjects(search, call);
      const { items, ...page } = await toWirePage(found, search, call, String);
      return { ...page, subjects: items.map(parseSubject) };
    },
    async searchActions(request, call) {
      const search = read.actionSearch(request);
      const found = await backend().searchActions(search, call);
      const { items, ...page } = await toWirePage(found, search, call, String);
      return { ...page, actions: items.map((name) => ({ name })) };
    },
    async readRelationships(request, call) {
      const filter = read.filter(request);
      const found = await backend().readRelationships(filter, call);
      const { items, ...page } = await toWirePage(
        found,
        filter,
        call,
        ({ subject, relation, resource }) => `${resource}#${relation}@${subject}`,
      );
      return { ...page, relationships: items.map(toWireRelationship) };
    },
    async writeRelationships(request, call) {
      await backend().writeRelationships(read.changes(request), call);
      return {};
    },
    getMetadata: async (_, call) => ({
      capabilities: backend().extensions ? [EXTENSIONS_CAPABILITY] : [],
      activeModelId: await activeId(call),
    }),
    async getActiveModel(_, call) {
      const model = await backend().activeModel(call);
      return { model: model && toWireRef(model) };
    },
    async listModels(request, call) {
      const paging = read.paging(request);
      const found = await backend().listModels(paging, call);
      // Counted from the oldest, a model keeps its key when a newer one is written.
      const { items, next } =
        "items" in found
          ? found
          : cutPage(found, paging, (_, at) => `${Number.MAX_SAFE_INTEGER - found.length + at}`);
      return { models: items.map(toWireRef), nextPageToken: next };
    },
    writeModel: async (request, call) =>
      toWireRef(await backend().writeModel(read.model(request), call)),
  });
}

function extensionService(backend: Backend, read: RequestReader): Implementation {
  const extensions = () => {
    const { extensions } = backend();
    if (extensions) return extensions;
    throw new GestaltError("unimplemented", "this provider has plain models only");
  };
  return implement(AuthorizationExtensions, {
    writeModelText: async ({ text }, call) =>
      toWireRef(await extensions().writeModelText(read.modelText(text), call)),
    async readModel({ modelId }, call) {
      const { source, ...ref } = await extensions().readModel(modelId || undefined, call);
      return {
        ref: toWireRef(ref),
        source:
          typeof source === "string"
            ? { case: "text", value: source }
            : { case: "plain", value: toWireModel(source) },
      };
    },
    async explain(request, call) {
      const explanation = await extensions().explain(read.check(request), call);
      return { ...explanation, relationships: explanation.relationships.map(toWireKey) };
    },
    getRevision: async (_, call) => ({ revision: await extensions().revision(call) }),
  });
}
