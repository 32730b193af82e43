"""One HTML file from the page's data and the assets."""

import json
from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from string import Template

from fastdemand._report.network import Content

# Near the top of page.html. A file without it is never overwritten.
MARK = b'<meta name="generator" content="fastdemand report">'
_SCRIPTS = (
    *("elements", "figures", "charts", "address", "answer", "basis", "timing", "filling", "news"),
    *("statuses", "products", "curves", "download", "markets", "changes", "main"),
)


def render(content: Content, plain_summary: str) -> bytes:
    """`plain_summary` is shown where scripts are off, as in many mail previews."""
    style = _asset("page.css")
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    data = json.dumps(content, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    page = Template(_asset("page.html")).substitute(
        style=style,
        style_hash=_digest(style),
        script=script,
        script_hash=_digest(script),
        # No name in the data can then close its element or open a comment.
        data=data.replace("<", "\\u003c"),
        plain_summary=escape(plain_summary),
    )
    return page.encode(errors="replace")


def _asset(name: str) -> str:
    return (files("fastdemand._report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return "sha256-" + b64encode(sha256(text.encode()).digest()).decode()
