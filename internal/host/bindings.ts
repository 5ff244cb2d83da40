import {
  type HostServiceName,
  hostServiceVariable,
  type ProviderKindName,
} from "../../sdk/provider/protocol.js";
import type { Channel, Implementation } from "../../sdk/rpc/index.js";
import type { PreparedProvider } from "../artifacts/types.js";
import type { IndexedDBBinding, ProviderEntry } from "../config/types.js";
import { scopedCache } from "./cache-service.js";
import { scopedIndexedDB } from "./indexeddb-service.js";
import { scopedS3 } from "./s3-service.js";

/** A socket that the daemon serves to one provider, and the variables that hold its address. */
export interface Binding {
  readonly variables: readonly string[];
  readonly services: readonly Implementation[];
}

type ChannelOf = (kind: ProviderKindName, name: string) => Channel;

/** The storage, caches and object stores that an entry's config gives it. */
export function storageBindings(entry: ProviderEntry, channelOf: ChannelOf): Binding[] {
  const { indexeddb, namedIndexedDB } = entry;
  const listed = (kind: "cache" | "s3", service: HostServiceName, scope: typeof scopedCache) =>
    entry[kind].map((name) => ({
      variables: [
        hostServiceVariable(service, name),
        ...(entry[kind].length === 1 ? [hostServiceVariable(service)] : []),
      ],
      services: scope(channelOf(kind, name), entry.name),
    }));
  const store = (binding: IndexedDBBinding, name?: string) => ({
    variables: [hostServiceVariable("INDEXEDDB", name)],
    services: scopedIndexedDB(channelOf("indexeddb", binding.provider), binding),
  });
  return [
    ...(indexeddb ? [store(indexeddb)] : []),
    ...namedIndexedDB.map((binding) => store(binding, binding.provider)),
    ...listed("cache", "CACHE", scopedCache),
    ...listed("s3", "S3", scopedS3),
  ];
}

/** The providers that must have started before this one is configured. */
export function dependenciesOf({
  entry,
  requires,
}: PreparedProvider): [ProviderKindName, string][] {
  const named = (kind: ProviderKindName, names: readonly string[]) =>
    names.map((name): [ProviderKindName, string] => [kind, name]);
  const stores = [entry.indexeddb, ...entry.namedIndexedDB].flatMap((one) => one?.provider ?? []);
  return [
    ...named("indexeddb", stores),
    ...named("cache", entry.cache),
    ...named("s3", entry.s3),
    ...named("plugin", requires),
  ];
}
