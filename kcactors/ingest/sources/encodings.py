"""Tell a text's encoding from its first bytes, and deal with stray bytes that are not UTF-8."""

import codecs
import re

NOT_UTF8 = (
    "is not UTF-8; name the file's code page with --encoding, "
    "such as cp1252, cp1251, gbk, cp932 or cp949"
)

# UTF-32's mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


def has_stray_bytes(text: str) -> bool:
    """Whether `text` holds bytes that were not UTF-8."""
    return _STRAY_BYTES.search(text) is not None


def decode_stray_bytes(text: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252."""
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode("ascii", "surrogateescape").decode("cp1252", "replace"), text
    )


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes) -> str | None:
    zeros = [byte == 0 for byte in head[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def choose_encoding(head: bytes, named: str | None) -> str | None:
    """A byte-order mark overrides the encoding that the user named. None means no evidence."""
    return _marked_encoding(head) or named or _unmarked_utf16(head)
