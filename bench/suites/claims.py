"""A suite's claims: statements about a mean or a ratio of means, which a run puts to the test."""

import math
from dataclasses import dataclass
from typing import Any

from bench.core.errors import InputError
from bench.discovery import parameters


@dataclass(frozen=True)
class Claim:
    """That a method's metric on a group, perhaps over another method's, lies within bounds."""

    text: str
    group: str
    method: str
    metric: str
    over: str | None = None
    above: float | None = None
    below: float | None = None
    headline: bool = False
    """Whether the report's opening gives its verdict in words."""

    def verdict(self, low: float, high: float) -> str:
        """Whether an interval lies inside the bounds, outside them, or across one."""
        floor = -math.inf if self.above is None else self.above
        ceiling = math.inf if self.below is None else self.below
        if floor < low and high < ceiling:
            return "holds"
        if high <= floor or low >= ceiling:
            return "does not hold"
        return "undecided"


def read_claims(tables: Any, where: str) -> tuple[Claim, ...]:
    """The claims in a suite's `[[claims]]` tables."""
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{where}: write each claim as a [[claims]] table")
    claims = []
    for table in tables:
        values = parameters.checked(Claim, table, f"{where}: a claim")
        claims.append(Claim(**values))
    if any(claim.above is None and claim.below is None for claim in claims):
        raise InputError(f"{where}: a claim needs `above`, `below` or both")
    return tuple(claims)
