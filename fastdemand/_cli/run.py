"""`fastdemand run`."""

import json
from typing import Annotated, Any

import typer

import fastdemand as fd
from fastdemand._cli import flags
from fastdemand._cli.console import progress_display, say
from fastdemand._cli.job_file import job_keys, preparing
from fastdemand._cli.job_steps import pop_steps
from fastdemand._cli.main import TOO_MANY_INVALID
from fastdemand._engine.run_options import RunOptions
from fastdemand._input.options import InputOptions
from fastdemand._models.registry import MODELS, default_model
from fastdemand._settings import require

_MAX_INVALID = 0.05


@flags.model_flags()
@flags.option_flags(InputOptions)
@flags.option_flags(RunOptions)
def command(
    input: Annotated[
        str | None, typer.Argument(help="Sales history: a file, folder, glob or URL.")
    ] = None,
    output: Annotated[
        str | None, typer.Argument(help="Folder or URL. Each result goes in OUTPUT/<name>.")
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join(MODELS)}, or a name in the job file; repeat for more. "
            "Default: auto, or primary-demand where a market share is given.",
        ),
    ] = None,
    job: Annotated[
        str | None, typer.Option(metavar="FILE", help="A TOML job file. Flags override it.")
    ] = None,
    max_invalid: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help=f"Exit with 3 if a larger share of markets is invalid. Default: {_MAX_INVALID}.",
        ),
    ] = None,
    report: Annotated[bool | None, typer.Option(help="Also write OUTPUT/report.html.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    column: flags.Column = None,
    shares: flags.Shares = None,
    itineraries: flags.Itineraries = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    **given: Any,
) -> None:
    """Estimate demand and lost sales for every market.

    Example: fastdemand run history out --column sales=pax

    Exit codes: 0 done; 1 failed; 2 wrong usage or unreadable input; 3 too many invalid markets.
    """
    named: dict[str, Any] = {"input": input, "output": output, "shares": shares}
    named |= {"max_invalid": max_invalid, "report": report}
    named |= {"holidays": holidays or None, "events": events, "itineraries": itineraries}
    overrides = {key: value for key, value in named.items() if value is not None}
    overrides |= flags.values_for(RunOptions, given) | flags.values_for(InputOptions, given)
    keywords = job_keys(job, overrides)
    require(
        ("input" in keywords or "prepare" in keywords) and "output" in keywords,
        "Give INPUT and OUTPUT, or a job file that names them, as in: fastdemand run history out",
    )
    models = flags.with_model_flags(_chosen(keywords.pop("models", []), model, given), given)
    keywords["columns"] = keywords.get("columns", {}) | flags.column_mapping(column)
    keywords["steps"] = pop_steps(keywords)
    limit, wants_report = keywords.pop("max_invalid", _MAX_INVALID), keywords.pop("report", False)
    require(0 <= limit <= 1, f"max_invalid is {limit}. Give a share from 0 to 1: 0.05 for 5%.")
    earlier_steps = _prepare(keywords, as_json) if "prepare" in keywords else {}
    source, target = keywords.pop("input"), keywords.pop("output")
    with progress_display() as progress:
        summary = fd.run(source, target, models, progress=progress, **keywords)
    print(json.dumps(summary.to_dict() | earlier_steps, indent=1) if as_json else summary)
    if wants_report:
        # The summary's own path has lost any settings that the URL carried.
        say(f"Wrote {fd.report(target.replace('{date}', summary.run_date))}")
    if summary.invalid_share > limit:
        say(f"{summary.invalid_share:.1%} of markets are invalid, above --max-invalid {limit}.")
        raise typer.Exit(TOO_MANY_INVALID)


def _prepare(keywords: dict[str, Any], as_json: bool) -> dict[str, Any]:
    """Run a job's [prepare] section, and leave `keywords` as those for fitting its history."""
    raw = preparing(keywords)
    with progress_display() as progress:
        prepared = fd.prepare(progress=progress, **raw)
    if not as_json:
        print(prepared, end="\n\n", flush=True)
    del keywords["prepare"]
    # The history records its own columns.
    keywords |= {"input": raw["output"], "columns": {}}
    return {"prepare": prepared.to_dict()}


def _chosen(
    in_job: list[dict[str, Any]], names: list[str] | None, given: dict[str, Any]
) -> list[dict[str, Any]]:
    flagged = [n for n in given if any(n in model._setting_names() for model in MODELS.values())]
    in_job = [{"model": default_model([*each, *flagged])} | each for each in in_job]
    if not names:
        return in_job or [{"model": default_model(flagged)}]
    return [
        settings
        for name in dict.fromkeys(names)
        for settings in [each for each in in_job if each["name"] == name]
        or [each for each in in_job if each["model"] == name]
        or [{"model": name}]
    ]
