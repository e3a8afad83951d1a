"""Fit every model to the frames and keep the best."""

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import decibels
from estimators.auto import independent, low_rank
from estimators.auto.fit import Fit
from estimators.auto.likelihood import Frames
from estimators.auto.manifold import Manifold
from estimators.auto.model import Model
from estimators.geometry import Path
from estimators.whitening import Measurements, measure


def estimate(combiners: ArrayLike, samples: ArrayLike, positions: ArrayLike | None = None) -> Fit:
    """Estimate the covariance, with nothing to tune."""
    return settle(measure(combiners, samples), positions)


def settle(measured: Measurements, positions: ArrayLike | None) -> Fit:
    """The final estimate of a run."""
    frames = Frames.of(measured)
    nothing = np.zeros((frames.antennas, 1), dtype=np.complex128)
    if not frames.power:
        return Fit(nothing, (), "no signal", 0, 0.0, len(frames))
    models: list[Model] = [*low_rank.ladder(frames)]
    if positions is not None:
        models.append(independent.simplify(independent.search(frames, Manifold(positions))))
    best = models[0]
    for model in models:
        best = model if model.advantage(best) > 0 else best
    factor, paths, name = best.likelihood.factor * np.sqrt(frames.power), [], "low rank"
    if isinstance(best, independent.IndependentPaths):
        name, angles = "independent paths", best.manifold.angles_deg(best.coordinates)
        for index in np.argsort(-best.powers):
            power_db = decibels(best.powers[index] * frames.power)
            paths.append(Path(float(angles[0, index]), power_db))
    rank, noise = factor.shape[1], best.likelihood.noise * frames.power
    return Fit(factor if rank else nothing, tuple(paths), name, rank, noise, len(frames))


class Tracker:
    """Live estimates over a sliding window."""

    def __init__(self, positions: ArrayLike | None) -> None:
        self._positions = positions

    def update(self, measured: Measurements, fresh: int) -> Fit:
        """The fit to the window `measured`, whose last `fresh` frames are new."""
        return settle(measured, self._positions)
