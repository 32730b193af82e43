import gzip
import io
import lzma
import tarfile

import pytest

import fastdemand as fd
from tests.support.rows import as_csv, fit, save, zipped


def tarred(text):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("pack", "message"),
    [
        (lambda text: zipped({"a.parquet": b"PAR1"}), r"'a.parquet' in .* is Parquet.* Unpack"),
        (lambda text: zipped({"a.xlsx": zipped({"a": text})}), "within another archive"),
        (lambda text: zipped({"content.xml": text}), "OpenDocument"),
        (lambda text: zipped({".DS_Store": text}), "no data in it"),
        (lambda text: zipped({"a.csv": text})[:-30], "is damaged"),
        (
            lambda text: zipped({"a.csv": text}).replace(b"\x14\0\0\0\x08", b"\x14\0\1\0\x08"),
            "password",
        ),
        (
            lambda text: zipped({"a.csv": text}).replace(b"\x14\0\0\0\x08", b"\x14\0\0\0\x09"),
            "another tool",
        ),
        (lambda text: lzma.compress(text.encode())[:-30], "is damaged"),
        (lambda text: gzip.compress(tarred(text)), "a tar archive"),
        (lambda text: b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
        (lambda text: b"Obj\x01\x04", "is Avro"),
    ],
)
def test_what_cannot_be_unpacked_is_named(tmp_path, rows, pack, message):
    with pytest.raises(fd.InputError, match=message):
        fit(save(tmp_path / "export", pack(as_csv(rows))))
