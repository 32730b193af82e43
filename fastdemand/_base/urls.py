"""Taking URLs apart, so that their credentials reach the store and never a message.

People paste passwords into URLs without encoding them, so a password may hold `@`, `/` or `?`.
"""

import hashlib
import re
from typing import NamedTuple
from urllib.parse import parse_qsl, quote, unquote

_NAME = r"[A-Za-z][A-Za-z0-9+.-]+"
# fsspec chains URLs, as in simplecache::s3://bucket and zip://a.csv::s3://bucket/a.zip.
_START = rf"(?:{_NAME}::)*{_NAME}://"
_LINK_END = re.compile(rf"::(?={_START})")
_QUERY = re.compile(r"\?[\w.-]+=.*", re.DOTALL)
_SECRET_KEYS = re.compile(r"key|secret|token|password|sig|credential", re.IGNORECASE)
_WITHOUT_PORTS = ("s3://", "s3a://", "gs://", "gcs://")


class Url(NamedTuple):
    # As in "s3://".
    scheme: str
    # "user:password", or empty.
    credentials: str
    # The host, path and query.
    rest: str
    # An `@` in `rest` may be what really ends the password.
    is_doubtful: bool = False

    @property
    def path(self) -> str:
        return self.rest.partition("?")[0]

    @property
    def login(self) -> str:
        """The credentials as a URL should have them."""
        return quote(self.credentials, safe="%:!$&'()*+,;=")

    def encoded(self) -> str:
        return f"{self.scheme}{self.login}{'@' if self.login else ''}{self.rest}"

    def redacted(self) -> str:
        return self.scheme + ("***" if self.is_doubtful else self.path)

    def secrets(self) -> list[str]:
        query = parse_qsl(self.rest.partition("?")[2])
        found = self.credentials.split(":", 1)
        found += [value for key, value in query if _SECRET_KEYS.search(key)]
        spellings = {s for each in found for s in (each, unquote(each), quote(each, safe=""))}
        return sorted(filter(None, spellings), key=len, reverse=True)


def parse_url(text: str) -> list[Url]:
    """The links of a chained URL, one for a plain URL, and none for a local path."""
    return [_link(each) for each in _LINK_END.split(text)] if re.match(_START, text) else []


def redact(text: str) -> str:
    """A URL without its user, password and query, any of which may be a credential."""
    return "::".join(link.redacted() for link in parse_url(text)) or text


def masked_query(path: str) -> str:
    """Paths that differ only in their queries stay apart."""
    return _QUERY.sub(lambda query: "?" + hashlib.sha256(query[0].encode()).hexdigest()[:8], path)


def reason(error: BaseException, url: str = "") -> str:
    """A library's error as a clause, without the credentials of `url` or of any URL in it."""
    links = parse_url(url)
    if any(link.is_doubtful for link in links):
        return type(error).__name__
    text = str(error).replace(url, redact(url)) if links else str(error)
    text = re.sub(rf"{_START}[^\s\"]*[^\s\"'.,)]", lambda found: redact(found[0]), text)
    for secret in (each for link in links for each in link.secrets()):
        text = text.replace(secret, "***")
    return text.rstrip(". \n") or type(error).__name__


def _link(text: str) -> Url:
    name, separator, body = text.partition("://")
    scheme = name + separator
    authority = re.split("[/?#]", body)[0]
    has_port = re.fullmatch(r".*:\d+", authority) and scheme not in _WITHOUT_PORTS
    end = authority.rfind("@")
    if end < 0 and "@" in body and ":" in authority and not has_port:
        query = _QUERY.search(body, body.index("@"))
        end = body.rindex("@", 0, query.start() if query else len(body))
    rest = body[end + 1 :]
    return Url(scheme, body[: max(end, 0)], rest, is_doubtful=":" in authority and "@" in rest)
