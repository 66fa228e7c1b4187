"""Sources that come by themselves: producers that connect, datagrams, and standard input.

Each `listen` takes `--max-connections` producers. One that speaks HTTP is closed, so that no web
page can post to it, and so is one that is silent for a given `--source-timeout`. One read takes 256
KB, or 2 KB for each producer that waits. Only on Linux do UDP's drops include the system's own. A
server goes on when its standard input ends.
"""

import collections
import contextlib
import ipaddress
import itertools
import os
import select
import selectors
import socket
import struct
import sys
import threading
import time
from typing import Any

import attrs

from kcactors.ingest.feeds.address import Address, FeedOptions
from kcactors.ingest.feeds.monitor import FeedMonitor
from kcactors.ingest.feeds.transport import READ_BYTES, Arrival, FeedTransport, as_lines
from kcactors.ingest.problems import InputError
from kcactors.protocol.keepalive import keep_alive
from kcactors.protocol.lines import FOREIGN_OPENING

QUEUED_BYTES = 8 << 20  # Of datagrams, each of which counts for what Python adds to it too.
_BYTES_PER_DATAGRAM, _LONGEST_DATAGRAM = 64, 1 << 16
_LEAST_SHARE = 2048  # Of a read, in bytes, however many producers are waiting.
_POLL_SECONDS = 0.1
# Linux tells how many datagrams a socket has had no room for. Python has no name for the option.
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("32xI")


def local_place(address: Address, options: FeedOptions) -> tuple[socket.AddressFamily, Any]:
    """Where to bind. It is a number, IPv4 by choice, so that what is bound is what was checked."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except OSError as error:
        raise InputError(f"its host is not known ({error.strerror}); give an address") from None
    family, *_, place = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if not (options.allow_anonymous or ipaddress.ip_address(place[0]).is_loopback):
        raise InputError(
            f"other machines could write to {address.host}, and a producer gives no token; accept "
            "that with --allow-anonymous (allow_anonymous=True), or use 127.0.0.1"
        )
    return family, place


def _bind(address: Address, kind: int, options: FeedOptions, monitor: FeedMonitor) -> socket.socket:
    family, place = local_place(address, options)
    with contextlib.ExitStack() as on_failure:
        try:
            bound = on_failure.enter_context(socket.socket(family, kind))
            if kind == socket.SOCK_STREAM and os.name == "posix":
                bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
            bound.bind(place)
            if kind == socket.SOCK_STREAM:
                bound.listen(socket.SOMAXCONN)
        except OSError as error:
            raise InputError(f"cannot listen ({error.strerror}); choose another address") from None
        on_failure.pop_all()
    monitor.name = attrs.evolve(address, port=bound.getsockname()[1]).name
    return bound


@attrs.define(eq=False)
class _Producer:
    """One connection to a `Listener`."""

    number: int
    socket: socket.socket
    heard_at: float
    has_spoken: bool = False


class Listener(FeedTransport):
    """Producers that are waiting get equal shares of each read."""

    def __init__(self, address: Address, options: FeedOptions, monitor: FeedMonitor) -> None:
        self._options, self._monitor = options, monitor
        self._socket = _bind(address, socket.SOCK_STREAM, options, monitor)
        self._socket.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._numbers = itertools.count()
        self._producers: dict[_Producer, None] = {}  # The longest silent is first.

    def receive(self, seconds: float) -> list[Arrival]:
        ready = [key.data for key, _ in self._selector.select(seconds)]
        share = max(_LEAST_SHARE, READ_BYTES // max(1, len(ready)))
        arrivals = [one for producer in ready if producer for one in self._read(producer, share)]
        while self._producers and self._options.timeout is not None:
            producer = next(iter(self._producers))
            if time.monotonic() - producer.heard_at <= self._options.timeout:
                break
            arrivals += self._read(producer, share) or [self._dismiss(producer)]
        if None in ready:
            self._accept_waiting()
        self._monitor.connections = len(self._producers)
        return arrivals

    def _accept_waiting(self) -> None:
        most = self._options.limits.max_connections
        for _ in range(most):
            try:
                connection = self._socket.accept()[0]
            except BlockingIOError:
                return
            except OSError as error:  # The process may be out of descriptors for a while.
                self._monitor.tell("accept", f"cannot accept a producer ({error.strerror})")
                time.sleep(_POLL_SECONDS)
                return
            if len(self._producers) >= most:
                connection.close()
                self._monitor.drops += 1
                self._monitor.tell("full", f"turned a producer away, as {most:,} are connected")
                continue
            connection.setblocking(False)
            keep_alive(connection)
            producer = _Producer(next(self._numbers), connection, time.monotonic())
            self._selector.register(connection, selectors.EVENT_READ, producer)
            self._producers[producer] = None

    def _read(self, producer: _Producer, most: int) -> list[Arrival]:
        try:
            data = producer.socket.recv(most)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        if not producer.has_spoken and FOREIGN_OPENING.match(data):
            self._monitor.drops += 1
            self._monitor.tell(
                "foreign", "closed a producer that spoke HTTP or TLS; send bare lines"
            )
            data = b""
        if not data:
            return [self._dismiss(producer)]
        producer.has_spoken, producer.heard_at = True, time.monotonic()
        self._producers[producer] = self._producers.pop(producer)
        return [Arrival(producer.number, data)]

    def _dismiss(self, producer: _Producer) -> Arrival:
        del self._producers[producer]
        self._selector.unregister(producer.socket)
        producer.socket.close()
        return Arrival(producer.number, None)

    def close(self) -> None:
        for producer in list(self._producers):
            self._dismiss(producer)
        self._selector.close()
        self._socket.close()
        self._monitor.connections = 0


class Datagrams(FeedTransport):
    """Nothing can slow a sender down, so a thread empties the system's small buffer into a queue.

    All senders count as one producer, as many send each datagram from a new port.
    """

    def __init__(self, address: Address, options: FeedOptions, monitor: FeedMonitor) -> None:
        self._monitor = monitor
        self._socket = _bind(address, socket.SOCK_DGRAM, options, monitor)
        self._socket.settimeout(_POLL_SECONDS)
        with contextlib.suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, QUEUED_BYTES // 2)
        self._queue: collections.deque[bytes] = collections.deque()
        self._queued_bytes = self._overflows = 0
        self._changed = threading.Condition()
        self._is_closed = False
        self._thread = threading.Thread(target=self._fill, name="kcactors udp", daemon=True)
        self._thread.start()
        monitor.connections = 1

    def _fill(self) -> None:
        while not self._is_closed:
            try:
                datagram = self._socket.recv(_LONGEST_DATAGRAM)
            except OSError:
                continue
            with self._changed:
                if self._queued_bytes < QUEUED_BYTES:
                    self._queue.append(datagram)
                    self._queued_bytes += len(datagram) + _BYTES_PER_DATAGRAM
                    self._changed.notify()
                else:
                    self._overflows += 1

    def receive(self, seconds: float) -> list[Arrival]:
        taken: list[bytes] = []
        with self._changed:
            self._changed.wait_for(lambda: self._queue, seconds)
            enough = self._queued_bytes - READ_BYTES
            while self._queue and self._queued_bytes > enough:
                taken.append(self._queue.popleft())
                self._queued_bytes -= len(taken[-1]) + _BYTES_PER_DATAGRAM
        if (drops := self._overflows + self._system_drops()) > self._monitor.drops:
            self._monitor.drops = drops
            self._monitor.tell("drops", f"{drops:,} datagram(s) have come too fast, and are lost")
        return [Arrival(0, b"".join(map(as_lines, taken)))] if taken else []

    def _system_drops(self) -> int:
        if sys.platform == "linux":
            with contextlib.suppress(OSError, struct.error):
                counts = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                return int(_MEMINFO.unpack(counts)[0])
        return 0

    def close(self) -> None:
        self._is_closed, self._monitor.connections = True, 0
        self._thread.join()
        self._socket.close()


def standard_input() -> int:
    """Its descriptor. A thread left waiting on the lock of its buffer would abort Python's exit."""
    if sys.stdin is None:
        raise InputError("it is closed; pipe data in, or name a file")
    return sys.stdin.fileno()


class StandardInput(FeedTransport):
    """It ends when its writer does."""

    def __init__(self, monitor: FeedMonitor) -> None:
        self._descriptor, self._monitor = standard_input(), monitor
        monitor.connections = 1

    def receive(self, seconds: float) -> list[Arrival]:
        try:
            if os.name == "posix" and not select.select([self._descriptor], [], [], seconds)[0]:
                return []
            data = os.read(self._descriptor, READ_BYTES)
        except BlockingIOError:
            return []
        except OSError as error:
            self._monitor.tell("lost", f"it cannot be read ({error.strerror})")
            data = b""
        self.has_ended = not data
        return [Arrival(0, data or None)]

    def close(self) -> None:
        self._monitor.connections = 0
