"""A manifest as a few lines that a person wants to read."""

from typing import Any

_REPAIRS = {
    "negative_sales": "negative sales set to 0",
    "closed_with_sales": "closed rows with sales taken as open",
    "placeholders": "placeholder prices or attributes ignored",
}
_SHOWN_MARKETS = 5


def describe(manifest: dict[str, Any]) -> str:
    statuses, totals = manifest["statuses"], manifest["totals"]
    method = manifest["settings"].get("method")
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses.items() if count)
    lines = [
        f"{manifest['name']} ({method})" if method else manifest["name"],
        f"  markets     {sum(statuses.values()):,}: {counts}",
        f"  sales       {quantity(totals['sales'])}",
    ]
    if totals["demand"]:
        lines += _demand_lines(totals, manifest.get("doubted_lost_sales", 0.0))
    if totals.get("lost_sales") and (note := manifest.get("range_note")):
        lines.append(f"  ranges      {note}")
    lines += map(_reason_line, manifest.get("reasons", []))
    lines += [f"  {label:<11} {printable(text)}" for label, text in manifest.get("account", [])]
    lines.append(f"  repairs     {'; '.join(repair_phrases(manifest)) or 'none'}")
    if manifest["columns"].get("market") and manifest["worst_markets"]:
        lines += _worst_markets(manifest["worst_markets"][:_SHOWN_MARKETS])
    if manifest["example_fault"]:
        lines.append(f"  invalid, for example {printable(manifest['example_fault'])}")
    return "\n".join(
        lines + [f"  warning: {printable(warning)}" for warning in manifest["warnings"]]
    )


def repair_phrases(manifest: dict[str, Any]) -> list[str]:
    counts = manifest["repairs"] | {"placeholders": manifest.get("placeholders", 0)}
    return [f"{n:,} {_REPAIRS[kind]}" for kind, n in counts.items() if n]


def quantity(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.1f}"


def printable(text: str) -> str:
    """Users' text with control characters escaped, so that it cannot steer a terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def _demand_lines(totals: dict[str, float], doubted: float) -> list[str]:
    demand, lost, worth = totals["demand"], totals["lost_sales"], totals.get("lost_revenue")
    uncovered = totals["sales"] - (demand - lost)
    left_out = f" (leaves out markets with no estimate, which sold {quantity(uncovered)})"
    share = f"{lost / demand:.1%}"
    lines = [
        f"  demand      {quantity(demand)}{left_out * (uncovered > 1e-6 * totals['sales'])}",
        f"  lost sales  {quantity(lost)}{_range(totals, 'lost_sales')}, {share} of demand",
    ]
    if worth is not None:
        gain = ": closing classes earned money, as customers paid higher fares" * (worth < 0.0)
        lines.append(f"  lost revenue {quantity(worth)}{_range(totals, 'lost_revenue')}{gain}")
    if doubted > 0.0:
        share = "all" if doubted >= lost * (1.0 - 1e-9) else quantity(doubted)
        lines.append(f"  in doubt    {share} of the lost sales, since their markets are not ok")
    return lines


def _range(totals: dict[str, float], name: str) -> str:
    low, high = totals.get(f"{name}_low"), totals.get(f"{name}_high")
    if low is None or high is None or low == high:
        return ""
    return f" (95% range {quantity(low)} to {quantity(high)})"


def _reason_line(reason: dict[str, Any]) -> str:
    label = "in doubt" if reason["has_demand"] else "no demand"
    example = "" if reason["markets"] == 1 else ", for example"
    counted = f"{reason['markets']:,} {reason['status']}{example}"
    return f"  {label:<11} {counted}: {printable(reason['message'])}"


def _worst_markets(markets: list[dict[str, Any]]) -> list[str]:
    names = [printable(market["market"]) for market in markets]
    decimals = 0 if markets[0]["lost_sales"] >= 100 else 1
    width = max(len("losing most"), *map(len, names))
    lines = [f"  {'losing most':<{width + 2}} {'sales':>10} {'demand':>10} {'lost':>10}"]
    for name, market in zip(names, markets, strict=True):
        figures = (f"{market[key]:>10,.{decimals}f}" for key in ("sales", "demand", "lost_sales"))
        lines.append(
            f"    {name:<{width}} {' '.join(figures)} {market['lost_sales_fraction']:6.1%}"
        )
    return lines
