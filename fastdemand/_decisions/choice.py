"""The chance of each choice, for any offer sets and prices."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    decoded,
    estimates_to_arrow,
    offsets_from,
    to_floats,
)
from fastdemand._base.keys import encode, key_text
from fastdemand._base.lookup import match_rows
from fastdemand._base.messages import join_notes, note
from fastdemand._models.common.logit import (
    NO_COEFFICIENT,
    NO_WEIGHTS,
    ChoiceModel,
    load_choice_model,
)
from fastdemand._decisions.tables import keyed_table, values_at
from fastdemand._errors import InputError
from fastdemand._input.history import read_table
from fastdemand._kernels.decisions.offer_sets import choose
from fastdemand._models.two_step.terms import period_numbers

OFFER_SET = "offer_set"


def choice_probabilities(result: Any, offers: Any) -> pa.Table:
    """The chance that an arriving customer buys each product on offer, or buys nothing.

    Args:
        result: A result of `PrimaryDemand` or `TwoStep`, or the folder of one.
        offers: A table or path with a row for each product on offer, under the history's column
            names. A market's rows are one offer set, unless an `offer_set`, departure or period
            column tells several apart. It may give availability or closed and, for `TwoStep`,
            price and attributes; a product's mean stands in for a value left out.

    Returns:
        The keys of `offers`, in their order, with `probability` and `no_purchase_probability`.
        Both are null, and `message` says why, for an offer set that the result cannot answer.
    """
    model = load_choice_model(result)
    keys, values = _read_offers(model, offers)
    named = keys.select(model.result._keys("market", "product"))
    products = match_rows(named, model.result.products, "the result")
    availability = values.get("availability", 1.0 - values.get("closed", np.zeros(len(products))))
    is_open, known = availability > 0.0, products >= 0
    weights = np.full(len(products), np.nan)
    weights[known] = model.weigh(
        products[known],
        {column: values[column][known] for column in model.columns if column in values},
        _periods(model, keys)[known],
    )

    offer = encode(keys.drop_columns(model.result._keys("product"))).codes
    infinite = np.any([np.isinf(each) for each in (availability, *values.values())], axis=0)
    fitted = ~np.isnan(values_at(model.weights, products))
    rows = encode(keys).codes
    problems = {
        "The result does not have this market, or one of its products.": is_open & ~known,
        NO_WEIGHTS: is_open & known & ~fitted,
        NO_COEFFICIENT: is_open & fitted & ~infinite & np.isnan(weights),
        "A price or attribute is infinite.": is_open & infinite,
        "An availability is missing, or outside 0 to 1.": ~(np.abs(availability - 0.5) <= 0.5),
        f"A product is listed twice. Tell offer sets apart in a column named {OFFER_SET}.": (
            np.bincount(rows)[rows] > 1
        ),
    }
    spread = {text: np.bincount(offer, applies)[offer] > 0 for text, applies in problems.items()}

    order = np.lexsort((-availability, offer))
    offsets = offsets_from(np.bincount(offer))
    chances = np.empty(len(order))
    choose(offsets, np.where(is_open, weights, 0.0)[order], availability[order], chances)
    chances[order] = chances.copy()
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


def _read_offers(model: ChoiceModel, offers: Any) -> tuple[pa.Table, dict[str, np.ndarray]]:
    """The key columns, and each numeric role or attribute that the offers give."""
    result = model.result
    needed = result._keys("market", "product")
    keys = [*result._keys("market"), OFFER_SET, *result._keys("departure", "period", "product")]
    keys = list(dict.fromkeys(keys))
    # A role is read under its name in the history, or else under its own.
    roles = {
        name: role
        for role in ("availability", "closed", *model.columns)
        for name in (role, *result._keys(role))
        if name not in keys
    }
    optional = [name for name in (*keys, *roles) if name not in needed]
    table = read_table(offers, keys, list(roles), "the offers", optional)
    found = table.column_names
    values = {role: to_floats(table[name]) for name, role in roles.items() if name in found}
    return decoded(table.select([name for name in keys if name in found])), values


def _periods(model: ChoiceModel, keys: pa.Table) -> np.ndarray:
    if model.ranged_term is None:
        return np.zeros(keys.num_rows)
    names = model.result._keys("period")
    if not set(names) <= set(keys.column_names):
        raise InputError(
            f"The attribute {model.ranged_term!r} depends on the period. "
            f"Add the column {', '.join(names)} to the offers."
        )
    periods = encode(keys.select(names))
    return period_numbers(key_text(periods.labels))[periods.codes]
