"""Features that were built apart work together. `tests/support/combiner.py` says what is checked."""

import pytest

from tests.support import combiner

pytestmark = pytest.mark.usefixtures("few_draws")


@pytest.mark.parametrize("seed", range(12))
def test_a_random_combination_gives_a_consistent_result_or_an_expected_refusal(seed, tmp_path):
    refused = seed in (2, 11)  # more equations than periods under fgls; hac on rows that have no order
    assert combiner.check(seed, tmp_path, thorough=seed < 1) != refused
