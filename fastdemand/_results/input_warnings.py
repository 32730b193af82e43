"""Warnings that an input was probably misread. Each names the cause and the remedy."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import text_array
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import PAIR, PART, look_alikes, quoted, stray_warning, tidy_keys
from fastdemand._base.text import place_in
from fastdemand._batches.input_checks import SCALE, WAYS, are_running_totals, unseen_zeros
from fastdemand._input.column_names import counts_seats_left
from fastdemand._input.history import History
from fastdemand._input.roles import status_flags
from fastdemand._kernels.reading.input_checks import SQUARES
from fastdemand._results.tally import BETWEEN_MARKETS, Tally

STATUS_REMEDY = "Add an availability, closed or capacity column, or map one with --column."
_SHOWN_COLUMNS = 6
# Fewer rows than this show nothing; and no closure in so many is odd.
_FEW_ROWS, _MANY_ROWS = 10, 100
# Minus the logarithm of a chance that is too small; and where the departures lie in the future.
_SURPRISING, _SURPRISING_ON_SALE = 9 * SCALE, 4 * SCALE


def input_warnings(history: History, tally: Tally) -> list[str]:
    """What deserves a look in the input itself, whatever model is fitted to it."""
    counts = Counter(tally.signs)
    of_status = (_unmapped_status, _mistaken_status, _never_closed, _zeros_left_out)
    checks = (*of_status, _totals, _dates, _not_over)
    found = [check(history, counts, Counter(tally.row_counts)) for check in checks]
    return [*filter(None, found), *_key_warnings(history, tally)]


def is_status_reversed(tally: Tally) -> bool:
    return _is_reversed(Counter(tally.signs), Counter(tally.row_counts))


def _is_reversed(counts: Counter[str], rows: Counter[str]) -> bool:
    only_idle = counts["idle_when_open"] and not counts["sell_when_open"]
    return bool(only_idle and rows["closed_with_sales"] >= _FEW_ROWS)


def _of_markets(count: int, counts: Counter[str]) -> str:
    return f" in {count:,} of {counts['markets']:,} markets" if counts["markets"] > 1 else ""


def _has_named_periods(history: History) -> bool:
    """Whether periods are text, in an order that nobody has declared."""
    reader = history.reader
    is_text = any(reader.key_types[name] == pa.string() for name in reader.roles.keys["period"])
    return is_text and reader.options.period_order == "ascending"


def _other_order(history: History) -> str:
    order = history.reader.options.period_order
    if _has_named_periods(history):
        return (
            "the periods are out of order, list them in order of time with --period-order A,B,C, "
            "or give --period-order descending"
        )
    if order == "ascending":
        return "periods count down, give --period-order descending"
    if order == "descending":
        return "periods count up, give --period-order ascending"
    return "the periods are listed in the wrong order, correct --period-order"


def _unmapped_status(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    unused = history.possible_statuses
    if flags := status_flags(unused):
        name, remedy = flags
        return (
            f"No column says when products were closed, but {name!r} seems to. If it does, give "
            f"{remedy}. If not, give --column availability= to say that there is none."
        )
    if unused is not None and rows["zero_sales"] and not counts["restricted_rows"]:
        shown = ", ".join(unused[:_SHOWN_COLUMNS]) + ", ..." * (len(unused) > _SHOWN_COLUMNS)
        return (
            f"No column says when products were closed, so no sales count as lost. {STATUS_REMEDY}"
            + f" These columns were not used: {shown}." * bool(unused)
        )
    return None


def _never_closed(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    roles, options = history.reader.roles, history.reader.options
    if roles.status is None or rows["closed"] or counts["restricted_rows"]:
        return None
    name = roles.numbers[roles.status]
    if counts["absent_rows"] >= _FEW_ROWS and not options.absent:
        return (
            f"{name} marks no row as closed, so no sales count as lost, but some products have no "
            "row in some windows. If they were closed then, give --absent closed. If they were "
            "not on offer, give --absent not_offered."
        )
    is_shared = roles.keys["product"] or (roles.keys["period"] and not options.cumulative)
    if roles.status == "capacity" and is_shared and counts["rows"] >= _MANY_ROWS:
        return (
            f"No row's sales reach {name}, so no sales count as lost. It was read as the limit of "
            "each row alone. If it is that of a whole departure, add a column that says when each "
            "product was closed, and give --column closed=NAME."
        )
    return None


def _mistaken_status(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    roles = history.reader.roles
    if roles.status is None:
        return None
    name = roles.numbers[roles.status]
    as_seats = f"--column availability={name} --availability-seats"
    if counts["open_rows"] >= _FEW_ROWS and counts["wholly_open_rows"] < 0.1 * counts["open_rows"]:
        return (
            f"{name} was read as a percentage, but it is hardly ever 100. If it counts the seats "
            "left, give --availability-seats in place of --availability-percent."
        )
    if roles.status == "capacity" and counts_seats_left(name):
        return (
            f"{name} was read as the limit on a window's sales. If it counts the seats left at "
            f"some moment, give {as_seats}, or use `fastdemand prepare`."
        )
    if roles.status != "capacity" and _is_reversed(counts, rows):
        other = "closed" if roles.status == "availability" else "availability"
        return (
            f"Every sale is on a row that {name} marks as closed, so it probably means the "
            f"opposite. If so, give --column {other}={name}."
        )
    return None


def _zeros_left_out(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    if history.reader.roles.status is None or history.reader.options.absent:
        return None
    expected = float(unseen_zeros(np.array(counts["ones"]), np.array(counts["twos"])))
    everywhere = not counts["idle_when_open"] and min(expected, counts["ones"]) >= _FEW_ROWS
    if not everywhere and not counts["lack_zeros"]:
        return None
    where = "" if everywhere else _of_markets(counts["lack_zeros"], counts)
    return (
        f"No open row has zero sales{where}, though many sold only one. If rows without sales were "
        "left out, demand comes out too high: give --absent zero, and add any departure that has "
        "no row at all. If such products were not on offer, give --absent not_offered."
    )


def _totals(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    if history.reader.options.cumulative:
        falls, changes = rows["negative_sales"], rows["negative_sales"] + counts["rising_rows"]
        # Two names that sort the wrong way round make only one period fall.
        if falls < max(_FEW_ROWS, changes / (8 if _has_named_periods(history) else 4)):
            return None
        return (
            f"Bookings on hand fall in {falls / changes:.0%} of the rows in which they change, and "
            f"each fall was read as no sale. If {_other_order(history)}. If the sales are those "
            "of each period alone, leave out --cumulative."
        )
    for way in WAYS:
        pooled = np.array([counts[f"{way} pooled {kind}"] for kind in range(SQUARES + 1)])
        count = counts[f"{way} running_totals"]
        count += counts[f"{way} small"] * bool(are_running_totals(pooled, np.array(False)))
        if count and count >= counts[f"{way} with_steps"] / 4:
            turn, also = ("fall", "") if way == "forwards" else ("rise", _other_order(history))
            return (
                f"Sales seldom {turn} from one period to the next{_of_markets(count, counts)}, so "
                "they look like running totals, and each booking was counted many times. If they "
                "are bookings on hand, give --cumulative, or use `fastdemand prepare`."
                + (f" If {also} too." if also else "")
            )
    return None


def _dates(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    if 2 * counts["dated_periods"] <= counts["markets"]:
        return None
    return (
        f"{history.reader.roles.keys['period'][0]} holds calendar dates, so departures do not "
        "share their periods, and means and forecasts are wrong. Give the period as days before "
        "departure or as the hour of the day. `fastdemand prepare` does that for dated snapshots."
    )


def _not_over(history: History, counts: Counter[str], rows: Counter[str]) -> str | None:
    for way in WAYS:
        on_sale, surprise = counts[f"{way} tail_empty_on_sale"], counts[f"{way} tail_surprise"]
        everywhere = 10 * counts[f"{way} tail_sold"] <= counts[f"{way} tail_chance"]
        # By chance alone, each market's last empty departures add about 1 to the surprise.
        markets = counts[f"{way} tail_empty"]
        least = _SURPRISING + SCALE * (markets + 2 * markets**0.5)
        everywhere &= (
            surprise >= (_SURPRISING_ON_SALE if on_sale else least)
            or counts[f"{way} tail_chance"] >= 2 * _SURPRISING
        )
        if count := counts[f"{way} tail_empty" if everywhere else f"{way} tail_plainly_to_come"]:
            cause = "They leave today or after today, so they are" if on_sale else "They may be"
            return (
                f"The latest departures have periods with no sales at all"
                f"{_of_markets(count, counts)}, unlike earlier ones. {cause} still on sale, and "
                "zeros in future periods pull demand down. Remove the rows of periods that are "
                "not over, or leave those departures out with --until."
            )
    return None


def _look_alike_warning(role: str, keys: list[str]) -> str:
    kept_apart = (
        f"The {role}s {' and '.join(map(quoted, keys))} were kept apart, though they differ"
    )
    if len(tidy_keys(text_array(keys)).unique()) > 1:
        return f"{kept_apart} only in case. If they are the same, write them alike in the input."
    return (
        f"{kept_apart} only in spaces, padding or the way that they were typed. If they are the "
        "same, give --tidy-keys."
    )


def _key_warnings(history: History, tally: Tally) -> Iterator[str]:
    markets = pc.split_pattern(text_array(tally.market_keys), BETWEEN_MARKETS).flatten()
    pairs = {role: tally.examples.get(f"alike {role}") for role in history.reader.roles.keys}
    for role, pair in (pairs | {"market": look_alikes(markets)}).items():
        if pair:
            yield _look_alike_warning(role, pair.split(PAIR)[:2])
        if name := tally.examples.get(f"unlisted {role}"):
            yield (
                f"The {role} {name!r} is not in the order that was declared, so it was put last. "
                f"List every {role} in --{role}-order."
            )
    roles, any_cabin = history.reader.roles, markets
    if roles.cabin:
        any_cabin = pc.replace_substring_regex(markets, f"{PART}[^{PART}]*$", "").unique()
    if wanted := history.reader.options.markets:
        known = pc.replace_substring(pa.concat_arrays([markets, any_cabin]), PART, "/").to_pylist()
        if missing := np.array(wanted)[place_in(text_array(wanted), known) < 0].tolist():
            yield (
                f"{len(missing):,} of the markets asked for have no rows, such as {missing[0]!r}. "
                "Write --markets as the input writes its keys, with '/' between their parts."
            )
    for what, keys in history.market_tables.items():
        own = pa.table({"key": markets if roles.cabin in keys.column_names else any_cabin})
        given = pa.table({"key": key_text(keys, PART)})
        yield from filter(None, [stray_warning(own, given, what, "markets")])
