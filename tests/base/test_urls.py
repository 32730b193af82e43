import pytest

import fastdemand as fd
from fastdemand._base.location import locate
from fastdemand._base.urls import parse_url, reason, redact


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://key:HIDDEN@bucket/h?region=x", "s3://bucket/h"),
        ("s3://key:ab@HIDDEN@bucket/h", "s3://bucket/h"),
        ("s3://key:ab?HIDDEN@bucket/h?region=x", "s3://bucket/h"),
        ("s3://key:12/HIDDEN#x@bucket/h?role=a", "s3://bucket/h"),
        ("s3://key:ab@HIDDEN/x@bucket/h", "s3://***"),
        ("s3://key:ab@HIDDEN?x=y@bucket/h", "s3://***"),
        ("s3://key:HIDDEN@bucket/h?token=a@HIDDEN", "s3://***"),
        ("s3://bucket/a@b/h?token=HIDDEN@x", "s3://bucket/a@b/h"),
        ("simplecache::s3://key:HIDDEN@bucket/h", "simplecache::s3://bucket/h"),
        ("zip://a.csv::ftp://me:a::HIDDEN@host/a.zip", "zip://a.csv::ftp://host/a.zip"),
        ("tcp://[::1]:8786", "tcp://[::1]:8786"),
        ("/data/a@b?c", "/data/a@b?c"),
    ],
)
def test_what_is_shown_of_a_url(url, shown):
    assert redact(url) == shown
    assert "HIDDEN" not in reason(OSError(f"Cannot open '{url}'."))


def test_a_password_is_taken_out_of_a_librarys_error():
    error = OSError("The password a/b@c, sent as a%2Fb%40c, is wrong.")
    assert reason(error, "ftp://me:a/b@c@host/h") == "The password ***, sent as ***, is wrong"


def test_a_raw_password_is_encoded_once():
    (link,) = parse_url("s3://key:a/b?c%2F+@bucket/h?region=x")
    assert link.encoded() == "s3://key:a%2Fb%3Fc%2F+@bucket/h?region=x"


def test_queries_are_hidden_yet_tell_paths_apart():
    first, second = (locate(f"memory://a/h?sig=HIDDEN{number}") for number in (1, 2))
    assert "HIDDEN" not in f"{first} {first!r}"
    assert str(first) != str(second)


@pytest.mark.parametrize(
    "url",
    [
        "simplecache::memory://me:HIDDEN@a/h",
        "memory://me:a@HIDDEN/b@a/h",
        "unknown://me:a?HIDDEN@a/h",
    ],
)
def test_a_url_that_cannot_be_used_is_refused_without_its_password(url):
    with pytest.raises(fd.InputError, match="Cannot reach") as refusal:
        locate(url)
    assert "HIDDEN" not in str(refusal.value)
