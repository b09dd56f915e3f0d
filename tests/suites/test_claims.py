"""A claim holds only if its whole interval does."""

import math

import pytest

from bench import InputError
from bench.suites.claims import read_claims

TABLE = {"text": "Near 1", "group": "all", "method": "kl", "metric": "mask_bias"}


@pytest.mark.parametrize(
    ("interval", "verdict"),
    [
        ((0.95, 1.05), "holds"),
        ((0.8, 1.0), "undecided"),
        ((1.2, 1.3), "does not hold"),
        ((0.1, 0.9), "does not hold"),
        ((math.nan, math.nan), "undecided"),
    ],
)
def test_verdicts(interval, verdict):
    (claim,) = read_claims([TABLE | {"above": 0.9, "below": 1.1}], "s.toml")
    assert claim.verdict(*interval) == verdict


@pytest.mark.parametrize(("tables", "words"), [([TABLE], "needs `above`"), (TABLE, "as a")])
def test_a_malformed_claim_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        read_claims(tables, "s.toml")
