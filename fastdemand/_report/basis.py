"""What the figures rest on: the input, the model, and the reasons to doubt them."""

from itertools import takewhile
from typing import Any

import numpy as np

from fastdemand._report.network import Content, Network, shortened
from fastdemand._report.statuses import status_codes
from fastdemand._status import POOR_FIT

_LONGEST_INPUT = 120


def basis(network: Network) -> Content:
    manifest = network.result.manifest
    is_poor = (status_codes(network) == POOR_FIT) & network.estimated
    return {
        "input": _input_name([each["path"] for each in manifest.get("inputs", [])]),
        "files": len(manifest.get("inputs", [])),
        "rows": manifest.get("rows"),
        "assumption": _assumption(network),
        "account": manifest.get("account", []),
        "rangeNote": manifest.get("range_note"),
        "poorMarkets": int(is_poor.sum()),
        "poorLost": float(np.sum(network.lost[is_poor])),
    }


def _input_name(paths: list[str]) -> str | None:
    """The folder that the files share, or the one file with its folder.

    A report is passed around, so the rest of the path stays out of it.
    """
    parts = [path.partition("?")[0].replace("\\", "/").split("/") for path in paths]
    levels = takewhile(lambda names: len(set(names)) == 1, zip(*parts, strict=False))
    shared = [names[0] for names in levels]
    name = "/".join(shared[-2 if len(paths) == 1 else -1 :]).strip("/")
    return shortened(name, _LONGEST_INPUT) or None


def _assumption(network: Network) -> str:
    """What the model takes a customer to do when a product is closed."""
    settings: dict[str, Any] = network.result.manifest["settings"]
    if "frat5" in network.markets.column_names:
        return (
            "Customers whose fare is closed move up to the next open one, and the more it costs, "
            "the more of them leave."
        )
    if not network.result.model._is_choice or settings.get("method") in ("naive", "des"):
        return "Customers whose product is closed leave, and none of them buys another."
    choice = "Customers whose product is closed choose among the open ones, or leave."
    share = settings.get("market_share")
    if share is None:
        return f"{choice} How many leave is estimated from the sales."
    given = f"market shares given in “{share}”"
    if not isinstance(share, str):
        given = f"market share given, {100 * share:g}%"
    return f"{choice} How many leave rests on the {given}: a higher one means fewer lost sales."
