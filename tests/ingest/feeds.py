"""A TCP feed on loopback, for tests."""

import contextlib
import socket
import threading
from collections.abc import Iterable, Iterator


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
