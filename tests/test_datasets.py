import pytest

from iorjax import datasets


@pytest.mark.parametrize(
    ("name", "n", "total", "failures"),
    [
        ("aircondit7", 24, 1539, None),
        ("coal", 190, 40_549, None),
        ("gbsg2", 686, 771_400, 299),
        ("genfan", 70, 344_440, 12),
    ],
)
def test_published_totals(name, n, total, failures):
    data = datasets.load(name)
    assert (len(data.times), data.times.sum()) == (n, total)
    assert (None if data.event is None else data.event.sum()) == failures
