"""`Recent` keeps what was last asked for, and frees the rest before it makes more."""

from functools import lru_cache

from hypothesis import given, settings
from hypothesis import strategies as st

from gvfmm.machine.recent import Recent


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.lists(st.integers(0, 5), max_size=30))
def test_it_makes_a_value_exactly_when_an_lru_cache_does(size, keys):
    recent, made, expected = Recent(size), [], []
    twin = lru_cache(size)(expected.append)

    for key in keys:

        def make(key=key):
            assert len(recent.kept) < size
            made.append(key)
            return str(key)

        twin(key)
        assert recent.get(key, make) == str(key)
    assert made == expected
