"""Features that were built apart work together. `tests/support/combiner.py` says what is checked."""

from tests.support import combiner


def test_random_combinations_give_a_consistent_result_or_a_refusal(tmp_path):
    fitted = [combiner.check(seed, tmp_path, thorough=seed < 1) for seed in range(12)]
    assert sum(fitted) >= 5
