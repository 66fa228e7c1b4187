"""Sources that are connected to: TCP, TLS and WebSockets. A lost connection is made again.

The delay before connecting again starts at 0.1 s and doubles up to 10 s, less a random share of up
to half. It starts afresh once a connection has given a record, or has lasted 10 s. A WebSocket's
user and password are sent as basic authentication, no proxy is used, and 64 frames may wait.
"""

import contextlib
import importlib.util
import logging
import random
import socket
import ssl
import time
from typing import Protocol

from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.feeds.monitor import FeedMonitor
from kcactors.ingest.feeds.transport import READ_BYTES, Arrival, FeedTransport
from kcactors.ingest.problems import FeedLost, InputError
from kcactors.protocol.keepalive import keep_alive

CONNECT_SECONDS = 10
_FIRST_DELAY, _LONGEST_DELAY = 0.1, 10.0
_jitter = random.SystemRandom().uniform  # A program's own seed must not put its feeds in step.


class Link(Protocol):
    """One connection. A failure is an `OSError`."""

    def read(self, seconds: float) -> bytes | None:
        """All that is waiting. It is None if nothing comes in time, and empty at a clean end."""

    def close(self) -> None: ...


def connect(address: Address) -> socket.socket:
    connection = socket.create_connection((address.host, address.port), CONNECT_SECONDS)
    keep_alive(connection)
    return connection


def cannot_connect(error: OSError) -> InputError:
    return InputError(
        f"cannot connect ({error.strerror or error}); check the address and start the feed"
    )


def broke_off(error: OSError) -> FeedLost:
    return FeedLost(f"the feed broke off ({error.strerror or error}); check it, and run again")


class _SocketLink:
    """TCP, with or without TLS."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._failure: OSError | None = None  # It is raised after the bytes that came before it.

    def read(self, seconds: float) -> bytes | None:
        if self._failure is not None:
            raise self._failure
        # Even this gives up the interpreter's lock, which a busy loop is slow to return.
        if self._socket.gettimeout() != seconds:
            self._socket.settimeout(seconds)
        try:
            data = self._socket.recv(READ_BYTES)
        except TimeoutError:
            return None
        return self._with_the_rest(data) if isinstance(self._socket, ssl.SSLSocket) else data

    def _with_the_rest(self, data: bytes) -> bytes:
        """TLS gives only one of its records at a time."""
        self._socket.settimeout(0)
        try:
            while 0 < len(data) < READ_BYTES and (more := self._socket.recv(READ_BYTES)):
                data += more
        except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
            pass
        except OSError as error:
            self._failure = error
        return data

    def close(self) -> None:
        self._socket.close()


class Dialer(FeedTransport):
    """Unless it `reconnects`, it ends with its first connection, and a failure is an error."""

    def __init__(self, address: Address, options: FeedOptions, monitor: FeedMonitor) -> None:
        if address.scheme.startswith("ws") and importlib.util.find_spec("websockets") is None:
            raise InputError(
                "it needs websockets; in a clone of kcactors, run: pip install '.[web]'"
            )
        self._address, self._options, self._monitor = address, options, monitor
        self._link: Link | None = None
        self._links_made = 0
        self._delay = _FIRST_DELAY
        self._retry_at = self._connected_at = self._heard_at = 0.0

    def receive(self, seconds: float) -> list[Arrival]:
        if self._link is None:
            time.sleep(max(0.0, min(seconds, self._retry_at - time.monotonic())))
            if time.monotonic() >= self._retry_at:
                self._dial()
            return []
        try:
            data = self._link.read(seconds)
            # The silence is judged only after a read, since this end may have been the slow one.
            silence, longest = time.monotonic() - self._heard_at, self._options.timeout
            if data is None and longest is not None and silence > longest:
                raise TimeoutError(f"it was silent for {longest:g} s")
        except OSError as error:
            if not self._options.reconnects:
                raise broke_off(error) from None
            return self._hang_up(str(error.strerror or error))
        if data == b"":
            return self._hang_up("the other end closed it")
        if data is None:
            return []
        self._heard_at = time.monotonic()
        return [Arrival(self._links_made, data)]

    def note_records(self) -> None:
        self._delay = _FIRST_DELAY

    def _dial(self) -> None:
        try:
            self._link = self._open()
        except OSError as error:
            if not self._options.reconnects:
                raise cannot_connect(error) from None
            self._retry_later("connecting", f"cannot connect ({error.strerror or error})")
            return
        self._monitor.reconnections += self._links_made > 0
        self._monitor.connections = 1
        self._links_made += 1
        self._connected_at = self._heard_at = time.monotonic()
        self._monitor.tell("connected", "connected", logging.INFO)

    def _open(self) -> Link:
        address, options = self._address, self._options
        with contextlib.ExitStack() as on_failure:
            connection = on_failure.enter_context(connect(address))
            tls = None
            if address.scheme in ("tls", "wss"):
                tls = options.tls or ssl.create_default_context()
            link: Link
            if address.scheme.startswith("ws"):
                from kcactors.ingest.feeds.websocket import WebSocketLink

                link = WebSocketLink(connection, tls, address, options, self._monitor)
            else:
                if tls is not None:
                    connection = tls.wrap_socket(connection, server_hostname=address.host)
                    on_failure.enter_context(connection)
                for line in options.send:
                    connection.sendall(line.encode(errors="surrogateescape") + b"\n")
                link = _SocketLink(connection)
            on_failure.pop_all()
            return link

    def _hang_up(self, reason: str) -> list[Arrival]:
        self.close()
        self.has_ended = not self._options.reconnects
        if time.monotonic() - self._connected_at > _LONGEST_DELAY:
            self._delay = _FIRST_DELAY
        if not self.has_ended:
            self._retry_later("lost", f"the connection is lost ({reason})")
        return [Arrival(self._links_made, None)]

    def _retry_later(self, cause: str, what: str) -> None:
        self._retry_at = time.monotonic() + self._delay * _jitter(0.5, 1)
        self._delay = min(2 * self._delay, _LONGEST_DELAY)
        self._monitor.tell(cause, f"{what}; trying again")

    def close(self) -> None:
        link, self._link, self._monitor.connections = self._link, None, 0
        if link is not None:
            link.close()
