"""Compressed files and zip archives, and naming the formats that are not read."""

import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import DamageError, InputFile
from fastdemand._input.sources.listing import is_data_name

# Each by the pattern of its first bytes.
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"BZh[1-9]1AY": "bz2",
    rb"\x04\x22\x4d\x18": "lz4",
    rb"\xfd7zXZ\x00": "xz",
    rb"PK(?:\x03\x04|\x05\x06)": "zip",
}
_UNPACK, _CONVERT = "Unpack it first", "Convert it to Parquet or CSV"
_OTHER_FORMATS = {
    rb"PAR1": f"Parquet, which cannot be read from within an archive. {_UNPACK}",
    rb"ARROW1\x00": f"Arrow, which cannot be read from within an archive. {_UNPACK}",
    b"|".join(_COMPRESSIONS): f"a workbook or an archive, within another archive. {_UNPACK}",
    rb"(?s:.{257})ustar[\x00 ]": f"a tar archive. {_UNPACK}",
    rb"7z\xbc\xaf": f"a 7z archive. {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": "an xls workbook, or has a password. Save it as xlsx or CSV",
    rb"Obj\x01": f"Avro. {_CONVERT}",
    rb"ORC[\x00-\x08\x0a-\x1f]": f"ORC. {_CONVERT}",
}
_ENCRYPTED = 1


@dataclass(frozen=True)
class PackedFile:
    """A file, or one member of a zip archive."""

    listed: InputFile
    compression: str | None
    member: str | None = None

    @property
    def origin(self) -> str:
        place = str(self.listed.location)
        return place if self.member is None else f"{self.member!r} in {place}"

    @contextmanager
    def open(self) -> Iterator[Any]:
        with self.listed.open() as stream, _unpacking():
            if self.member is not None:
                with zipfile.ZipFile(stream) as archive, archive.open(self.member) as member:
                    yield member
            elif self.compression == "xz":
                with lzma.LZMAFile(stream) as content:
                    yield content
            elif self.compression is not None:
                yield pa.CompressedInputStream(stream, self.compression)
            else:
                yield stream


def unpacked(file: InputFile) -> list[PackedFile] | None:
    """The files that a file holds. None if it is a workbook, which is a zip archive too."""
    with file.open() as stream, _unpacking():
        if (compression := _first_match(_COMPRESSIONS, stream.read(8))) != "zip":
            return [PackedFile(file, compression)]
        if file.location.name.lower().endswith(".xlsx"):
            return None
        members = {each.filename: each for each in zipfile.ZipFile(stream).infolist()}
    if "[Content_Types].xml" in members:
        return None
    if "content.xml" in members:
        raise InputError(f"{file.location} is an OpenDocument file. Save it as xlsx or CSV.")
    if any(each.flag_bits & _ENCRYPTED for each in members.values()):
        raise InputError(f"{file.location} has a password. {_UNPACK}.")
    names = sorted(name for name, each in members.items() if each.file_size and is_data_name(name))
    if not names:
        raise InputError(f"{file.location} is a zip archive with no data in it. Remove it.")
    return [PackedFile(file, compression, name) for name in names]


def other_format(start: bytes) -> str | None:
    """What a file that starts so is, and what to do about it, if it is known not to be text."""
    return _first_match(_OTHER_FORMATS, start)


def _first_match(names: dict[bytes, str], start: bytes) -> str | None:
    return next((name for pattern, name in names.items() if re.match(pattern, start)), None)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError) as error:
        raise DamageError(f"it cannot be unpacked ({reason(error)})") from None
    except (NotImplementedError, RuntimeError) as error:
        # As zipfile reports Deflate64, which Windows uses for large files.
        raise pa.ArrowInvalid(f"{reason(error)}. Unpack it with another tool") from None
