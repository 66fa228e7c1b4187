"""Feeds on loopback, for tests."""

import contextlib
import json
import socket
import struct
import threading
from collections.abc import Iterable, Iterator

from tests.support.loops import PATIENCE


@contextlib.contextmanager
def tcp_feed(chunks: Iterable[bytes]) -> Iterator[str]:
    """Send `chunks` to the first client, and yield the address to give as a source."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)

        def send() -> None:
            with contextlib.suppress(OSError), server.accept()[0] as connection:
                for chunk in chunks:
                    connection.sendall(chunk)

        sender = threading.Thread(target=send, daemon=True)
        sender.start()
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        sender.join(60)


def report(point_id, lat=1.5, lon=2.5, **more):
    return json.dumps({"id": point_id, "lat": lat, "lon": lon, **more}).encode() + b"\n"


def reset(connection):
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


def place_of(name):
    return "127.0.0.1", int(name.rpartition(":")[2])


class Peer(contextlib.ExitStack):
    """A feed that a test drives by hand. It has a port, but refuses connections until `start`."""

    def __init__(self):
        super().__init__()
        self._socket = self.enter_context(socket.socket())
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(PATIENCE)
        self.url = f"tcp://127.0.0.1:{self._socket.getsockname()[1]}"

    def start(self):
        self._socket.listen()

    def accept(self):
        self.start()
        connection = self.enter_context(self._socket.accept()[0])
        connection.settimeout(PATIENCE)
        return connection


@contextlib.contextmanager
def websocket_feed(talk, tls=None):
    """`talk` is given each connection. It yields the port."""
    from websockets.sync.server import serve

    with serve(talk, "127.0.0.1", 0, ssl=tls, close_timeout=0.1) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.socket.getsockname()[1]
