"""From the bytes of a text file to UTF-8: byte-order marks and code pages."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from fastdemand._errors import InputError
from fastdemand._input.sources.sheets.archives import PackedFile, other_format

# UTF-32 comes first, since its mark starts as that of UTF-16 does.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PROBE_BYTES = 512
# Bytes that are not UTF-8, as the error handler `surrogateescape` keeps them.
_STRAY = re.compile("[\udc80-\udcff]+")
# Western text has its accents one or two at a time, among plain letters.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|(?<![A-Za-z0-9])[\udca1-\udcff]{2}(?![A-Za-z0-9])"
    "|[\udc81-\udc83\udc86-\udc89\udc8b\udc8d\udc8f\udc90\udc98\udc9b\udc9d]"
)
_ASK = "Name its encoding with --encoding, such as cp1250, cp1251, gbk, cp932 or cp949."


@dataclass(frozen=True)
class TextFile:
    packed: PackedFile
    # None for UTF-8, and for an unknown code page, whose bytes are left as they are.
    encoding: str | None
    mark_bytes: int

    @property
    def origin(self) -> str:
        return self.packed.origin

    @property
    def can_seek(self) -> bool:
        return self.packed.compression is None and self.encoding is None

    def utf8_pieces(self, size: int) -> Iterator[bytes]:
        with self.packed.open() as stream:
            stream.read(self.mark_bytes)
            pieces = iter(partial(stream.read, size), b"")
            if self.encoding is None:
                yield from pieces
                return
            try:
                yield from (text.encode() for text in codecs.iterdecode(pieces, self.encoding))
            except UnicodeError as error:
                raise InputError(
                    f"{self.origin} is not {self.encoding} text: {error}. {_ASK}"
                ) from None

    def between(self, start: int, stop: int) -> bytes:
        with self.packed.open() as stream:
            stream.seek(self.mark_bytes + start)
            return bytes(stream.read(stop - start))


def open_text(packed: PackedFile, encoding: str | None) -> TextFile:
    with packed.open() as stream:
        start = stream.read(_PROBE_BYTES)
    if kind := other_format(start):
        raise InputError(f"{packed.origin} is {kind}.")
    encoding = _marked_encoding(start) or encoding
    is_utf8 = encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig")
    mark_bytes = len(codecs.BOM_UTF8) if start.startswith(codecs.BOM_UTF8) else 0
    return TextFile(packed, None if is_utf8 else encoding, mark_bytes)


def western_text(raw: bytes, origin: str) -> str:
    """Text in which bytes that are not UTF-8 are taken as cp1252, unless they do not look it."""
    text = raw.decode(errors="surrogateescape")
    if _NOT_WESTERN.search(text):
        raise InputError(
            f"{origin} is neither UTF-8 nor Western European text: it has {raw[:40]!r}. {_ASK}"
        )
    return _STRAY.sub(lambda run: run[0].encode(errors="surrogateescape").decode("cp1252"), text)


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark: in a header, every other byte is zero.
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if start[first::2].count(0) > 0.4 * len(start) and not start[1 - first :: 2].count(0):
            return encoding
    return None
