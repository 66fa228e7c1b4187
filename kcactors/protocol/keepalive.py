"""Has the system notice a peer that is gone without a word, as after a power cut."""

import contextlib
import socket
from typing import Any

# After half a minute of silence come three probes, ten seconds apart. macOS has its own name for
# the first setting.
_SETTINGS = {"TCP_KEEPIDLE": 30, "TCP_KEEPALIVE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}


def keep_alive(connection: Any) -> None:
    """Make a silent TCP connection fail about a minute after its peer has vanished."""
    with contextlib.suppress(OSError):  # It may be closed already, or the system may lack these.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
        for name, value in _SETTINGS.items():
            if hasattr(socket, name):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
