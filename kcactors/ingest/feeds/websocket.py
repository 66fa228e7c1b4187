"""A WebSocket as a `Link`, by the library `websockets`. Only the `web` extra has that."""

import contextlib
import logging
import socket
import ssl

from websockets.exceptions import ConnectionClosed, ConnectionClosedOK, WebSocketException
from websockets.frames import CloseCode
from websockets.sync.client import connect

from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.feeds.monitor import TOO_LONG, FeedMonitor
from kcactors.ingest.feeds.transport import READ_BYTES, as_lines

_QUEUED_FRAMES = 64
# At the debug level the library would log the URL's path and query, and all that is sent.
_NO_LOG = logging.Logger("websockets", logging.CRITICAL + 1)


class WebSocketLink:
    """It takes over a socket that is connected."""

    def __init__(
        self,
        connection: socket.socket,
        tls: ssl.SSLContext | None,
        address: Address,
        options: FeedOptions,
        monitor: FeedMonitor,
    ) -> None:
        self._monitor, self._longest = monitor, options.longest_line
        connection.settimeout(None)
        with contextlib.ExitStack() as stack:
            try:
                opening = connect(
                    address.url.partition("#")[0],
                    sock=connection,
                    ssl=tls,
                    max_size=self._longest,
                    max_queue=_QUEUED_FRAMES,
                    close_timeout=0.5,
                    logger=_NO_LOG,
                )
                self._socket = stack.enter_context(opening)
                for line in options.send:
                    self._socket.send(line)
            except (WebSocketException, ValueError) as error:
                raise ConnectionError(str(error).replace(address.url, address.name)) from None
            self.close = stack.pop_all().close

    def read(self, seconds: float) -> bytes | None:
        data = bytearray()
        try:
            while len(data) < READ_BYTES:
                data += as_lines(self._socket.recv(0 if data else seconds, decode=False))
        except TimeoutError:
            return bytes(data) or None
        except ConnectionClosed as error:
            if data or isinstance(error, ConnectionClosedOK):  # The next read is told again.
                return bytes(data)
            if error.sent is not None and error.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._monitor.skip(TOO_LONG, f"a message has over {self._longest:,} bytes")
            raise ConnectionError(str(error)) from None
        return bytes(data)
