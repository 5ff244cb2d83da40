"""The life of the process: listen on the daemon's socket, and stop when told or orphaned."""

import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

from gestalt.provider.v1.plugin_pb2_grpc import add_IntegrationProviderServicer_to_server
from snapshots import Snapshots

# gRPC's default is 4 MiB, and the daemon sends up to 16.
OPTIONS = [("grpc.max_receive_message_length", 16 * 1024 * 1024)]
DRAIN_SECONDS = 5


def dial(variable: str) -> grpc.Channel:
    if variable not in os.environ:
        raise SystemExit(f"{variable} is not set; run this under gestaltd, as gestalt.yaml does")
    return grpc.insecure_channel(f"unix:{os.environ[variable]}", OPTIONS)


def is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


def main() -> None:
    stopping = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stopping.set())

    plugin = Snapshots(
        storage=dial("GESTALT_INDEXEDDB_SOCKET"),
        cache=dial("GESTALT_CACHE_SOCKET"),
        invoker=dial("GESTALT_PLUGIN_INVOKER_SOCKET"),
    )
    server = grpc.server(ThreadPoolExecutor(16), options=OPTIONS, maximum_concurrent_rpcs=1000)
    add_IntegrationProviderServicer_to_server(plugin, server)
    server.add_insecure_port(f"unix:{os.environ['GESTALT_PLUGIN_SOCKET']}")
    server.start()

    daemon = int(os.environ["GESTALT_PLUGIN_PARENT_PID"])
    while is_running(daemon) and not stopping.wait(1):
        pass
    server.stop(DRAIN_SECONDS).wait()


if __name__ == "__main__":
    main()
