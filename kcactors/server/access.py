"""Who may reach the server: the loopback guard, the token and TLS.

A token is one line of up to 1,024 printable ASCII characters. Once set, it is required on loopback
too. A client with the read token gets `forbidden` for updates, `create`, `drop` and `backup`, and a
null `seed`. After SIGHUP, connections that gave an old token stay.
"""

import hashlib
import hmac
import ipaddress
import os
import socket
import ssl
from pathlib import Path

from kcactors.errors import KCActorsError, ServerError, brief

TOKEN_VARIABLE = "KCACTORS_TOKEN"
LONGEST_TOKEN = 1024


class SetupError(KCActorsError, ValueError):
    """The server cannot start as it was told to."""


class Token:
    """Keeps only a digest, so that nothing can print the token or time its length."""

    def __init__(self, secret: str) -> None:
        self._digest = _digest(secret)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Token) and self._digest == other._digest

    def matches(self, offered: str) -> bool:
        """Return whether `offered` is the token, comparing in constant time."""
        return hmac.compare_digest(self._digest, _digest(offered))


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="surrogatepass")).digest()


def read_token(path: str | None) -> Token | None:
    """Return the token in the file or, if none is named, in the environment, or else None.

    Raises `SetupError` if it is empty or malformed, and `OSError` if the file cannot be read.
    """
    if path is None:
        source, secret = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE)
    else:
        with Path(path).open(encoding="utf-8-sig", errors="replace") as file:
            source, secret = path, file.read(2 * LONGEST_TOKEN)
    if secret is None:
        return None
    secret = secret.strip()
    if not (0 < len(secret) <= LONGEST_TOKEN and secret.isascii() and secret.isprintable()):
        raise SetupError(
            f"{source} holds no usable token; give one line of 1 to {LONGEST_TOKEN:,} "
            "printable ASCII characters"
        )
    return Token(secret)


def resolve(host: str) -> str:
    """Return one numeric address of a host, IPv4 if it has one, or raise `SetupError`.

    The server binds this address and not the name, so that it binds what it has checked.
    """
    try:
        found = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)
    except (socket.gaierror, UnicodeError) as error:
        raise SetupError(
            f"the host {brief(host)} is not known ({error}); give an address of this machine"
        ) from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def is_loopback(address: str) -> bool:
    """Return whether only this machine can reach a numeric address."""
    return ipaddress.ip_address(address).is_loopback


def check_exposure(address: str, has_token: bool, allow_anonymous: bool) -> None:
    """Raise `SetupError` if other machines could use the engine without a token or a waiver."""
    if not (is_loopback(address) or has_token or allow_anonymous):
        raise SetupError(
            f"{address} can be reached from other machines, so it needs a token; give "
            f"--token-file or set {TOKEN_VARIABLE}, or waive that with --allow-anonymous"
        )


def check_metrics_exposure(address: str, allow_anonymous: bool) -> None:
    """Raise `SetupError` if other machines could read the metrics without a waiver."""
    if not (is_loopback(address) or allow_anonymous):
        raise SetupError(
            f"metrics ask for no token, and {address} can be reached from other machines; "
            "accept that with --allow-anonymous, or leave out --metrics-host"
        )


def tls_context(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    """Return the server's TLS context from two PEM files, or None if neither is given.

    Raises `SetupError` if only one is given, or if they cannot be used.
    """
    if certificate is None and key is None:
        return None
    if certificate is None or key is None:
        raise SetupError("TLS needs both --tls-cert and --tls-key; give both, or neither")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # Without a password, OpenSSL would stop to ask for one at the terminal.
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise SetupError(
            f"{certificate} and {key} cannot be used for TLS ({error.strerror}); "
            "give a PEM certificate and its unencrypted key"
        ) from None
    return context


class Credentials:
    """The token and the TLS context that are in force, and the files from which they came."""

    def __init__(
        self,
        token_file: str | None,
        read_token_file: str | None,
        certificate: str | None,
        key: str | None,
    ) -> None:
        self._token_files, self._tls_files = (token_file, read_token_file), (certificate, key)
        self.reload()

    def reload(self) -> None:
        """Read the files. If that raises `SetupError` or `OSError`, nothing is replaced."""
        token_file, read_file = self._token_files
        token, for_reading = read_token(token_file), read_token(read_file) if read_file else None
        if for_reading is not None and token in (None, for_reading):
            raise SetupError(
                "--read-token-file limits nobody unless writing needs another token; give one by "
                f"--token-file or {TOKEN_VARIABLE}"
            )
        self.tls = tls_context(*self._tls_files)
        self.token, self._for_reading = token, for_reading

    def may_write(self, offered: str) -> bool:
        """False for the token that only reads. Any other that is wrong raises `ServerError`."""
        if self.token is None or self.token.matches(offered):
            return True
        if self._for_reading is not None and self._for_reading.matches(offered):
            return False
        raise ServerError("the token is wrong or missing; give the server's", "unauthorized")
