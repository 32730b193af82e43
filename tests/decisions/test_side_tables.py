import pyarrow as pa

from fastdemand._decisions.limits.side_tables import Indexed


def test_a_few_rows_weigh_the_same_however_large_the_table_is():
    def rows_among(n_markets):
        markets = pa.array([f"M{number:05}" for number in range(n_markets)]).dictionary_encode()
        indexed = Indexed(pa.table({"market": markets, "leg": range(n_markets)}), ["market"])
        return indexed.rows_of(pa.table({"market": ["M00007", "M00003"]}))

    few, many = rows_among(10), rows_among(10_000)
    assert many.to_pydict() == {"market": ["M00003", "M00007"], "leg": [3, 7]}
    assert many.nbytes == few.nbytes
