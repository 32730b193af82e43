"""The chance of each choice, for any offer sets and prices."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    decoded,
    estimates_to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._base.tables import keyed_table
from fastdemand._decisions.loading import load_choice
from fastdemand._input.side_tables.reading import read_table
from fastdemand._models.common.choice import Choice, OfferRows

OFFER_SET = "offer_set"


def choice_probabilities(result: Any, offers: Any) -> pa.Table:
    """The chance that an arriving customer buys each product on offer, or buys nothing.

    Args:
        result: A result of a choice model, or the folder of one.
        offers: A table or path with a row for each product on offer, under the history's column
            names. A market's rows are one offer set, unless an `offer_set`, departure or period
            column tells several apart. It may give availability or closed and, for `TwoStep`,
            price and attributes; a product's mean stands in for a value left out.

    Returns:
        The keys of `offers`, in their order, with `probability` and `no_purchase_probability`.
        Both are null, and `message` says why, for an offer set that the result cannot answer.
    """
    choice = load_choice(result)
    estimates = choice.estimates
    keys, values = _read_offers(choice, offers)
    named = keys.select(estimates._keys("market", "product"))
    products = match_rows(named, estimates.products, "the result")
    availability = values.get("availability", 1.0 - values.get("closed", np.zeros(len(products))))
    offer, period_keys = (
        encode(keys.drop_columns(estimates._keys("product"))).codes,
        estimates._keys("period"),
    )
    has_periods = period_keys and set(period_keys) <= set(keys.column_names)
    chances, unanswered = choice.chances(
        OfferRows(
            offer=offer,
            product=products,
            availability=availability,
            values={column: values[column] for column in choice.columns if column in values},
            periods=keys.select(period_keys) if has_periods else None,
        )
    )
    is_open, rows = availability > 0.0, encode(keys).codes
    infinite = np.any([np.isinf(each) for each in (availability, *values.values())], axis=0)
    problems = {
        "The result does not have this market, or one of its products.": is_open & (products < 0),
        **unanswered,
        "A price or attribute is infinite.": is_open & infinite,
        "An availability is missing, or outside 0 to 1.": ~(np.abs(availability - 0.5) <= 0.5),
        f"A product is listed twice in one offer. Number the offers in a column {OFFER_SET}.": (
            np.bincount(rows)[rows] > 1
        ),
    }
    spread = {text: np.bincount(offer, applies)[offer] > 0 for text, applies in problems.items()}
    chances[np.any(list(spread.values()), axis=0)] = np.nan
    leaving = np.maximum(1.0 - np.bincount(offer, chances), 0.0)
    return keyed_table(
        arrays_of(keys),
        {
            "probability": estimates_to_arrow(chances),
            "no_purchase_probability": estimates_to_arrow(leaving[offer]),
            "message": join_notes(*(note(applies, text) for text, applies in spread.items())),
        },
    )


def _read_offers(choice: Choice, offers: Any) -> tuple[pa.Table, dict[str, np.ndarray]]:
    """The key columns, and each numeric role or attribute that the offers give."""
    result = choice.estimates
    needed = result._keys("market", "product")
    keys = [*result._keys("market"), OFFER_SET, *result._keys("departure", "period", "product")]
    keys = list(dict.fromkeys(keys))
    # A role is read under its name in the history, or else under its own.
    roles = {
        name: role
        for role in ("availability", "closed", *choice.columns)
        for name in (role, *result._keys(role))
        if name not in keys
    }
    optional = [name for name in (*keys, *roles) if name not in needed]
    table = read_table(offers, keys, list(roles), "the offers", optional)
    found = table.column_names
    values = {role: to_floats(table[name]) for name, role in roles.items() if name in found}
    return decoded(table.select([name for name in keys if name in found])), values
