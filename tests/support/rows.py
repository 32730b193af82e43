"""Small histories, and comparisons of their results."""

import csv
import io
import zipfile
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastdemand as fd

MODELS = [
    fd.PrimaryDemand(market_share=0.5),
    fd.TwoStep(market_share=0.5),
    fd.CensoredNormal(),
    fd.CorrelatedNormal(),
]
TABLES = ("markets", "products", "periods", "parameters", "covariances", "detail")
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: model._kind)


def history(markets=("NA", "NAN", "Zürich"), days=14, seed=0):
    """Rows as dictionaries, with keys that readers are known to spoil. Every model can fit it."""
    random = np.random.default_rng(seed)
    rows = []
    for market in markets:
        for day in range(days):
            for period in (2, 10):
                for rank, product in enumerate(("007", "1E5", "Y")):
                    closed = bool(rank < 2 and random.random() < 0.25)
                    rows.append(
                        {
                            "market": market,
                            "departure": date(2026, 1, 25) + timedelta(day),
                            "period": period,
                            "product": product,
                            "sales": 0 if closed else int(random.poisson(1200 / (rank + 1))),
                            "closed": closed,
                            "price": 950.25 + 100 * rank + int(random.integers(40)),
                        }
                    )
    return rows


def table(rows):
    return pa.Table.from_pylist(rows)


def changed(rows, **changes):
    """Each keyword gives a column, from a function of the row. None removes the column."""
    return [
        {name: value for name, value in row.items() if name not in changes}
        | {name: change(row) for name, change in changes.items() if change is not None}
        for row in rows
    ]


def as_csv(rows, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n", **dialect)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def save(path, content, **options):
    """Text and bytes as they are; rows or a table as Parquet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        pq.write_table(table(content) if isinstance(content, list) else content, path, **options)
    return path


def fit(data, model=MODELS[0], **options):
    return fd.estimate(table(data) if is_rows(data) else data, model, detail=True, **options)


def is_rows(data):
    return isinstance(data, list) and isinstance(data[0], dict)


def by_market(result, column):
    return {row["market"]: row[column] for row in result.markets.to_pylist()}


def assert_same(result, expected, tables=TABLES, ignoring=()):
    """The same rows in the same order, with numbers equal to 1e-9."""
    for name in tables:
        own, other = getattr(result, name), getattr(expected, name)
        assert (own is None) == (other is None), name
        if own is not None:
            assert own.column_names == other.column_names
            for column in set(own.column_names) - set(ignoring):
                if pa.types.is_floating(other[column].type):
                    np.testing.assert_allclose(
                        own[column], other[column], 1e-9, 1e-9, err_msg=column
                    )
                else:
                    assert own[column].to_pylist() == other[column].to_pylist(), f"{name}.{column}"
