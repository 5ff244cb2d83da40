import { GestaltError } from "../../sdk/errors.js";
import { IndexedDBExtensions } from "../../sdk/gen/gestalt/ext/v1/indexeddb_pb.js";
import { IndexedDB as IndexedDBService } from "../../sdk/gen/gestalt/provider/v1/indexeddb_pb.js";
import { withExtensions } from "../../sdk/indexeddb/fallback.js";
import { IndexedDB } from "../../sdk/indexeddb/index.js";
import type { Channel, Implementation } from "../../sdk/rpc/index.js";
import { methodOf } from "../../sdk/rpc/method.js";
import type { StreamHandler, UnaryHandler } from "../../sdk/rpc/service.js";
import { type IndexedDBScope, StoreNames } from "./indexeddb-service-names.js";

/** IndexedDB and our additions as one provider sees them, whether or not `upstream` has those. */
export function scopedIndexedDB(upstream: Channel, scope: IndexedDBScope): Implementation[] {
  const channel = scopedChannel(withExtensions(upstream), scope);
  const unary = new Map<string, UnaryHandler>();
  const streams = new Map<string, StreamHandler>();
  for (const descriptor of [...IndexedDBService.methods, ...IndexedDBExtensions.methods]) {
    const method = methodOf(descriptor);
    if (descriptor.methodKind === "unary") {
      // Passing on a cancellation would cost more than letting so short a call finish.
      unary.set(method.path, (request, { deadline, traceparent }) =>
        channel.unary(method, request, { deadline, traceparent }),
      );
    } else {
      streams.set(method.path, (requests, call) => channel.stream(method, requests, call));
    }
  }
  return [{ unary, streams }];
}

/** The same view, for use inside the daemon. */
export function scopedIndexedDBClient(upstream: Channel, db: string): IndexedDB {
  return new IndexedDB(scopedChannel(upstream, { db, objectStores: undefined }));
}

function scopedChannel(upstream: Channel, scope: IndexedDBScope): Channel {
  if (scope.db.includes("/")) {
    throw new GestaltError("invalid_argument", `the db name "${scope.db}" cannot hold a slash`);
  }
  return {
    async unary(method, request, options) {
      const names = new StoreNames(scope);
      const scoped = names.request(method.descriptor.input, request);
      try {
        return await upstream.unary(method, scoped, options);
      } catch (error) {
        throw names.error(error);
      }
    },
    async *stream(method, requests, options) {
      const { input, output } = method.descriptor;
      const names = new StoreNames(scope);
      async function* scoped() {
        for await (const request of requests) yield names.request(input, request);
      }
      try {
        for await (const response of upstream.stream(method, scoped(), options)) {
          yield names.response(output, response);
        }
      } catch (error) {
        throw names.error(error);
      }
    },
    // The upstream is shared by every scope.
    close() {},
  };
}
