"""How a measurement becomes a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.experiments.statistics import Interval

HOLDS, UNDECIDED, FAILS = "holds", "too close to tell", "does not hold"


@dataclass(frozen=True)
class Check:
    """A measured quantity, and the open range in which a claim needs it to lie."""

    quantity: str
    measured: Interval
    above: float = -np.inf
    below: float = np.inf

    @property
    def verdict(self) -> str:
        """It holds if the whole interval is inside the range, and fails if none of it is."""
        _, low, high = self.measured
        if self.above < low and high < self.below:
            return HOLDS
        return FAILS if high <= self.above or low >= self.below else UNDECIDED

    @property
    def margin(self) -> float:
        """How far the interval is inside the range, or, if negative, how far it reaches out."""
        limits = ((self.above, self.measured.low, 1), (self.below, self.measured.high, -1))
        return min(sign * (end - limit) for limit, end, sign in limits if np.isfinite(limit))

    def __str__(self) -> str:
        value, low, high = (f"{round(number, 3) + 0.0:.3f}" for number in self.measured)
        needs = [f"> {self.above:.3g}"] if np.isfinite(self.above) else []
        needs += [f"< {self.below:.3g}"] if np.isfinite(self.below) else []
        return f"{self.quantity}: {value} ({low} to {high}), needs {' and '.join(needs)}"


@dataclass(frozen=True)
class Claim:
    """A statement of the paper's, in our words. It holds only if all its checks do."""

    figure: int
    statement: str
    checks: Sequence[Check]

    @property
    def weakest(self) -> Check:
        order = (FAILS, UNDECIDED, HOLDS)
        return min(self.checks, key=lambda check: (order.index(check.verdict), check.margin))

    @property
    def verdict(self) -> str:
        return self.weakest.verdict
