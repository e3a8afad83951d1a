"""A pursuit over a sliding window, which reuses its last result.

For a given support, every step's scores and the final gains are sums over frames. So the new
frames' terms are added and those of the frames that left are subtracted. A step's scores depend
only on the set of atoms before it, so only those of a new set are computed over the whole window.
"""

from collections.abc import Callable

import numpy as np

from estimators.arrays import FloatArray
from estimators.pursuit import Pursuit, Residual, best_atom, pursue
from estimators.sensing import Sensing
from estimators.whitening import Measurements

# Once the sums are this far below their peak, too much of them is rounding left by old frames.
_DYNAMIC_RANGE = 1e4


class SlidingPursuit:
    """The same choices as `pursue` on each window, and the same gains to rounding error."""

    def __init__(
        self, sensing: Callable[[Measurements], Sensing], paths: int, residual: Residual
    ) -> None:
        self._sensing, self._paths, self._residual = sensing, paths, residual
        self._last: tuple[Measurements, Pursuit] | None = None
        self._peaks: FloatArray = np.zeros(2)

    def solve(self, window: Measurements) -> Pursuit:
        """From scratch. It leaves no trace in later updates."""
        return pursue(self._sensing(window), window.factors, self._paths, self._residual)

    def update(self, window: Measurements, fresh: int) -> Pursuit:
        """The pursuit for a window whose last `fresh` frames are new since the previous update."""
        pursuit = None
        if self._last is not None and 0 < 4 * fresh < len(window):
            pursuit = self._advance(*self._last, window, fresh)
            self._peaks = np.maximum(self._peaks, _magnitudes(pursuit))
        if pursuit is None or (_magnitudes(pursuit) * _DYNAMIC_RANGE < self._peaks).any():
            pursuit = self.solve(window)
            self._peaks = _magnitudes(pursuit)
        self._last = window, pursuit
        return pursuit

    def _advance(self, old: Measurements, last: Pursuit, new: Measurements, fresh: int) -> Pursuit:
        left = len(old) + fresh - len(new)
        changed = _join(new[-fresh:], old[:left])
        change = pursue(
            self._sensing(changed),
            changed.factors,
            self._paths,
            self._residual,
            known=last.support,
            signs=np.repeat([1.0, -1.0], [fresh, left]),
        )
        scores = last.scores + change.scores
        before = [last.support[:step] for step in range(self._paths)]
        if list(map(best_atom, scores, before)) == last.support:
            return Pursuit(last.support, scores, last.gains + change.gains)
        known = dict(zip(map(frozenset, before), scores, strict=True))
        return pursue(
            self._sensing(new), new.factors, self._paths, self._residual, known_scores=known
        )


def _magnitudes(pursuit: Pursuit) -> FloatArray:
    return np.array([pursuit.scores[0].max(), pursuit.gains.trace().real])


def _join(first: Measurements, second: Measurements) -> Measurements:
    precoders = None
    if first.precoders is not None and second.precoders is not None:
        precoders = np.concatenate([first.precoders, second.precoders])
    return Measurements(
        np.concatenate([first.combiners, second.combiners]),
        np.concatenate([first.factors, second.factors]),
        first.bins,
        precoders,
    )
