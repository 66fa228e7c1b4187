"""A live source's URL, and what may be said about the source beside it."""

import re
import ssl
import urllib.parse
from typing import Self

import attrs

from kcactors.ingest.problems import MAX_LINE_CHARACTERS, InputError
from kcactors.protocol.limits import Limits

DIALED = ("tcp", "tls", "ws", "wss")
BOUND = ("listen", "udp")
_DEFAULT_PORTS = {"ws": 80, "wss": 443}
_WORD = re.compile(r"[^\W_]+")
_TELLING_LENGTH = 5  # A shorter part of a secret gives nothing away.


@attrs.frozen(kw_only=True)
class FeedOptions:
    """How to reach a source, and how much to take from it."""

    send: tuple[str, ...] = attrs.field(default=(), repr=False)
    timeout: float | None = None  # The longest silence, in seconds.
    reconnects: bool = True
    allow_anonymous: bool = False
    tls: ssl.SSLContext | None = None
    limits: Limits = attrs.Factory(Limits)

    @property
    def longest_line(self) -> int:
        return min(MAX_LINE_CHARACTERS, self.limits.max_line)


def is_url(source: str) -> bool:
    return "://" in source and source.partition("://")[0] in (*DIALED, *BOUND)


@attrs.frozen
class Address:
    """Only its `name` may be shown, as the rest of a URL often holds a key."""

    scheme: str
    host: str = ""
    port: int = 0
    url: str = attrs.field(default="", repr=False)

    @classmethod
    def parse(cls, url: str) -> Self:
        if url == "-":
            return cls("-")
        if not is_url(url):
            raise InputError(
                "a live source is tcp://, tls://, listen:// or udp:// and then HOST:PORT, a URL "
                "with ws:// or wss://, or - for standard input; pipe anything else into that"
            )
        scheme = url.partition("://")[0]
        try:
            parts = urllib.parse.urlsplit(url)
            port = _DEFAULT_PORTS.get(scheme) if parts.port is None else parts.port
            if parts.hostname and port is not None and (port or scheme in BOUND):
                parts.hostname.encode("idna")
                return cls(scheme, parts.hostname, port, url)
        except ValueError:
            pass
        raise InputError(f"a source's address cannot be read; write {scheme}://HOST:PORT")

    @property
    def name(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return "standard input" if self.scheme == "-" else f"{self.scheme}://{host}:{self.port}"


class Secrets:
    """Hides the words of a URL and of the lines that are sent, which a peer may well send back."""

    def __init__(self, address: Address, options: FeedOptions) -> None:
        parts = urllib.parse.urlsplit(address.url)
        private = " ".join(
            [parts.netloc.rpartition("@")[0], parts.path, parts.query, *options.send]
        )
        self._words = set(_WORD.findall(f"{private} {urllib.parse.unquote(private)}"))

    def hide(self, message: str) -> str:
        return _WORD.sub(self._hide_word, message) if self._words else message

    def _hide_word(self, match: re.Match[str]) -> str:
        word = match[0]
        overlaps = (
            min(len(word), len(secret)) >= _TELLING_LENGTH and (word in secret or secret in word)
            for secret in self._words
        )
        return "***" if (len(word) > 2 and word in self._words) or any(overlaps) else word
