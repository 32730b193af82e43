"""`fastdemand check`."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastdemand._cli import flags
from fastdemand._cli.console import progress_display, say
from fastdemand._cli.main import TOO_MANY_INVALID
from fastdemand._input.options import InputOptions, input_options
from fastdemand._input.roles import KEY_ROLES, Roles, as_flags, likely_mapping
from fastdemand._results.summary_text import printable, quantity
from fastdemand._settings import require

if TYPE_CHECKING:
    from fastdemand._engine.check import CheckFindings
    from fastdemand._input.history import History
    from fastdemand._prepare.raw.recognise import RawTable

Lines = list[tuple[str, str]]
_ABSENT_ROWS = {"closed": "closed", "not_offered": "not offered", "zero": "open, with no sales"}


@flags.option_flags(InputOptions)
def command(
    input: Annotated[str, typer.Argument(help="Sales history: a file, folder, glob or URL.")],
    max_invalid: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Exit with 3 if a larger share of markets is invalid."),
    ] = 1.0,
    column: flags.Column = None,
    **given: Any,
) -> None:
    """Show how an input will be read and which models it can support, without fitting.

    Example: fastdemand check extract.csv --column sales=pax
    """
    from fastdemand._engine.check import check
    from fastdemand._prepare.raw.recognise import raw_tables

    require(
        0 <= max_invalid <= 1,
        f"max_invalid is {max_invalid}. Give a share from 0 to 1: 0.05 for 5%.",
    )
    options = input_options(flags.values_for(InputOptions, given))
    mapping, raw = flags.column_mapping(column), raw_tables(input, options)
    preparing = _raw_sections(raw, options)
    if raw and "sales" not in mapping and not any(table.has("sales") for table in raw.values()):
        _print(preparing)
        if max_invalid < 1:
            say("No market can be fitted until the input is prepared.")
            raise typer.Exit(TOO_MANY_INVALID)
        return
    with progress_display() as show:
        history, found = check(
            input,
            mapping,
            options,
            lambda at: show(replace(at, stage=at.stage.replace("fit", "check"))),
        )
    sections = {
        "columns": _columns(history),
        "data": _data(history, found),
        "invalid markets": [(name or "the market", message) for name, message in found.examples],
        "warnings": [("", warning) for warning in found.warnings],
        "models": _models(history.reader.roles, found),
    }
    _print(sections | preparing)
    if (share := found.invalid / (found.valid + found.invalid)) > max_invalid:
        say(f"{share:.1%} of markets are invalid, above --max-invalid {max_invalid}.")
        raise typer.Exit(TOO_MANY_INVALID)


def _print(sections: dict[str, Lines]) -> None:
    for title, lines in sections.items():
        if lines:
            print(title, *(_line(label, text) for label, text in lines), sep="\n")


def _raw_sections(tables: dict[str, RawTable], options: InputOptions) -> dict[str, Lines]:
    from fastdemand._prepare.raw.recognise import prepare_command

    if not tables:
        return {}
    return {
        "by its column names, this is a raw extract": [
            (kind, f"{table.path}: {', '.join(table.names)}") for kind, table in tables.items()
        ],
        "turn it into history with": [("", prepare_command(tables, options))],
    }


def _line(label: str, text: str) -> str:
    return f"  {printable(label):<18} {printable(text)}" if label else f"  {printable(text)}"


def _columns(history: History) -> Lines:
    roles, types = history.reader.roles, history.reader.key_types
    lines = [
        (role, ", ".join(f"{n} ({types[n]})" for n in roles.keys[role]) or f"none: one {role}")
        for role in KEY_ROLES
    ]
    lines += roles.numbers.items()
    if unused := [name for name in history.columns if name not in roles.columns()]:
        lines.append(("not used", ", ".join(unused)))
    if likely := likely_mapping(history.columns, roles):
        lines.append(("perhaps add", as_flags(likely)))
    return lines


def _data(history: History, found: CheckFindings) -> Lines:
    lines = [
        ("files", f"{len(history.files):,}"),
        ("rows", f"{found.rows:,}"),
        (
            "markets",
            f"{found.valid + found.invalid:,}: {found.valid:,} valid, {found.invalid:,} invalid",
        ),
    ]
    if found.valid:
        lines += [(f"{role}s", _spread(sizes)) for role, sizes in found.sizes.items()]
        lines += [("sales", quantity(found.sales)), *_closures(history, found.row_counts)]
    regrouping = (
        f"needed for {found.regrouped_rows:,} rows, whose markets may span parts of the input"
    )
    lines.append(("regrouping", regrouping if found.regrouped_rows else "not needed"))
    return lines


def _spread(sizes: Counter[int]) -> str:
    low, high = min(sizes), max(sizes)
    mean = sum(size * markets for size, markets in sizes.items()) / sizes.total()
    return f"{low:,} a market" if low == high else f"{low:,} to {high:,} a market, mean {mean:,.1f}"


def _closures(history: History, rows: Counter[str]) -> Lines:
    absent = history.reader.options.absent_means(history.reader.roles.status)
    offered = rows["given"] + rows["absent"] * (absent != "not_offered")
    closed = (rows["closed"] + rows["absent"] * (absent == "closed")) / offered
    partly = rows["partly_open"] / offered
    repairs = [
        f"{rows[kind]:,} {text}"
        for kind, text in (
            ("negative_sales", "negative sales set to 0"),
            ("closed_with_sales", "closed rows with sales, which the choice models take as open"),
            ("placeholders", "placeholders on closed rows not taken as values"),
        )
        if rows[kind]
    ]
    taken = f"{rows['absent']:,}, taken as {_ABSENT_ROWS[absent]}"
    return [
        ("closed", f"{closed:.1%} of rows" + (f", and {partly:.1%} in part" if partly else "")),
        ("absent rows", taken if rows["absent"] else "none"),
        ("repairs", "; ".join(repairs) or "none"),
    ]


def _models(roles: Roles, found: CheckFindings) -> Lines:
    rows = found.row_counts
    no_sign = roles.status is None and not rows["zero_sales"]
    lines = []
    for model in found.models:
        kind, obstacles = model._kind, found.obstacles[model._kind]
        usable = found.valid - obstacles.total()
        parts = [f"{usable:,} of {found.valid + found.invalid:,} markets"]
        parts += [f"{count:,} with {reason}" for reason, count in obstacles.items() if count]
        if problem := model._lacks(roles.present):
            parts = [f"none: {problem}"]
        elif no_sign and found.valid and model._is_choice:
            parts = ["none: with no status column and no zero sales there is no sign of closures"]
        elif usable:
            parts += ["nothing is censored" if no_sign else "", model._advice(roles.present)]
        lines.append((kind, "; ".join(filter(None, parts))))
    return lines
