"""From the bytes of a text file to UTF-8: compression, byte-order marks and code pages."""

import codecs
import re
from collections.abc import Iterator

import pyarrow as pa

from fastdemand._errors import InputError
from fastdemand._input.sources.base import InputFile

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh91AY": "bz2"}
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


def utf8_pieces(listed: InputFile, encoding: str | None, size: int) -> Iterator[bytes]:
    """The file, a piece at a time. Bytes of an unknown code page are left as they are."""
    with listed.open() as file:
        start = file.read(8)
        file.seek(0)
        packed = next((name for key, name in _COMPRESSIONS.items() if start.startswith(key)), None)
        stream = pa.CompressedInputStream(file, packed) if packed else file
        piece = stream.read(max(size, _PROBE_BYTES))
        encoding = _marked_encoding(piece) or encoding
        piece = piece.removeprefix(codecs.BOM_UTF8)
        if encoding is None or codecs.lookup(encoding).name in ("utf-8", "utf-8-sig"):
            while piece:
                yield piece
                piece = stream.read(size)
            return
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            while piece:
                yield decoder.decode(piece).encode()
                piece = stream.read(size)
            decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise InputError(f"{listed.location} is not {encoding} text: {error}. {_ASK}") from None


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
    probe = start[:_PROBE_BYTES]
    for first, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if probe[first::2].count(0) > 0.4 * len(probe) and not probe[1 - first :: 2].count(0):
            return encoding
    return None
