from hypothesis import given
from hypothesis import strategies as st

from co2watch.formats.own.tables import columns_bytes, csv_bytes

# In 1024ths, so that no number lies on the edge between two roundings only in decimal.
NUMBERS = st.integers(-(2**20), 2**20).map(lambda n: n / 1024) | st.sampled_from(
    [float("nan"), float("inf"), -0.0, -1e-9]
)
TEXTS = st.text(' =+-@\t\r\n,";aß', max_size=4)


@given(st.lists(st.tuples(TEXTS, NUMBERS, st.integers(), st.booleans(), NUMBERS), max_size=6))
def test_columns_are_written_as_their_rows_would_be(rows):
    columns = {name: [row[at] for row in rows] for at, name in enumerate("abcde")}
    assert columns_bytes(columns, {}) == csv_bytes("abcde", rows)
