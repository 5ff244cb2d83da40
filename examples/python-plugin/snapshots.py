"""A plugin that keeps named copies of the caller's notes."""

import json
from contextlib import suppress
from typing import NoReturn, TypedDict

import grpc
from google.protobuf.duration_pb2 import Duration
from google.protobuf.empty_pb2 import Empty

from gestalt.provider.v1 import cache_pb2, indexeddb_pb2, plugin_pb2
from gestalt.provider.v1.cache_pb2_grpc import CacheStub
from gestalt.provider.v1.indexeddb_pb2_grpc import IndexedDBStub
from gestalt.provider.v1.plugin_pb2 import CatalogOperation, ExecuteRequest, OperationResult
from gestalt.provider.v1.plugin_pb2_grpc import IntegrationProviderServicer, PluginInvokerStub

PROTOCOL_VERSION = 3
STORE = "snapshots"

INPUT_SCHEMA = json.dumps(
    {
        "type": "object",
        "properties": {"name": {"type": "string", "minLength": 1, "maxLength": 100}},
        "required": ["name"],
        "additionalProperties": False,
    }
)
OPERATIONS = [
    CatalogOperation(id="take", description="Copy your notes.", input_schema=INPUT_SCHEMA),
    CatalogOperation(
        id="read",
        description="Read a copy of your notes.",
        input_schema=INPUT_SCHEMA,
        read_only=True,
    ),
]


class CallOptions(TypedDict):
    timeout: float
    metadata: tuple[tuple[str, str | bytes], ...]


def onward(context: grpc.ServicerContext) -> CallOptions:
    """The deadline and trace of a call, for the calls that it makes in turn."""
    trace = tuple((k, v) for k, v in context.invocation_metadata() if k == "traceparent")
    return {"timeout": context.time_remaining(), "metadata": trace}


def result(status: int, **body: object) -> OperationResult:
    return OperationResult(status=status, body=json.dumps(body))


class Snapshots(IntegrationProviderServicer):
    def __init__(self, storage: grpc.Channel, cache: grpc.Channel, invoker: grpc.Channel) -> None:
        self._storage = IndexedDBStub(storage)
        self._cache = CacheStub(cache)
        self._invoker = PluginInvokerStub(invoker)

    def GetMetadata(
        self, request: Empty, context: grpc.ServicerContext
    ) -> plugin_pb2.ProviderMetadata:
        return plugin_pb2.ProviderMetadata(
            static_catalog=plugin_pb2.Catalog(operations=OPERATIONS),
            min_protocol_version=PROTOCOL_VERSION,
            max_protocol_version=PROTOCOL_VERSION,
        )

    def StartProvider(
        self, request: plugin_pb2.StartProviderRequest, context: grpc.ServicerContext
    ) -> plugin_pb2.StartProviderResponse:
        store = indexeddb_pb2.CreateObjectStoreRequest(name=STORE)
        self._storage.CreateObjectStore(store, **onward(context))
        return plugin_pb2.StartProviderResponse(protocol_version=PROTOCOL_VERSION)

    def Execute(self, request: ExecuteRequest, context: grpc.ServicerContext) -> OperationResult:
        # The daemon has checked the operation and its params against the catalog.
        name = request.params.fields["name"].string_value
        key = json.dumps([request.context.subject.id, name], ensure_ascii=False)
        try:
            if request.operation == "take":
                return self._take(key, request.invocation_token, context)
            return self._read(key, context)
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.ALREADY_EXISTS:
                return result(409, error=f"you already have a snapshot named {name}")
            if error.code() == grpc.StatusCode.NOT_FOUND:
                return result(404, error=f"you have no snapshot named {name}")
            context.abort(error.code(), error.details() or "a host service failed")

    def _unimplemented(self, request: object, context: grpc.ServicerContext) -> NoReturn:
        context.abort(grpc.StatusCode.UNIMPLEMENTED, "this plugin has only static operations")

    GetSessionCatalog = PostConnect = ResolveHTTPSubject = _unimplemented

    def _take(self, key: str, token: str, context: grpc.ServicerContext) -> OperationResult:
        call = plugin_pb2.PluginInvokeRequest(
            plugin="notes", operation="list", invocation_token=token
        )
        listed = self._invoker.Invoke(call, **onward(context))
        if listed.status >= 400:
            return listed
        record = indexeddb_pb2.Record(
            fields={
                "id": indexeddb_pb2.TypedValue(string_value=key),
                "body": indexeddb_pb2.TypedValue(bytes_value=listed.body.encode()),
            }
        )
        self._storage.Add(
            indexeddb_pb2.RecordRequest(store=STORE, record=record), **onward(context)
        )
        return result(201, count=len(json.loads(listed.body)["notes"]))

    def _read(self, key: str, context: grpc.ServicerContext) -> OperationResult:
        # A snapshot never changes, so a cached one is never stale. The cache may be down.
        with suppress(grpc.RpcError):
            hit = self._cache.Get(cache_pb2.CacheGetRequest(key=key), **onward(context))
            if hit.found:
                return result(200, cached=True, **json.loads(hit.value))
        address = indexeddb_pb2.ObjectStoreRequest(store=STORE, id=key)
        body = self._storage.Get(address, **onward(context)).record.fields["body"].bytes_value
        with suppress(grpc.RpcError):
            entry = cache_pb2.CacheSetRequest(key=key, value=body, ttl=Duration(seconds=300))
            self._cache.Set(entry, **onward(context))
        return result(200, cached=False, **json.loads(body))
