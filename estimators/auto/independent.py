"""Independent paths: R = Σ_l p_l a(c_l) a(c_l)ᴴ, with the directions c_l off the grid.

The model keeps doubtful paths as well as sure ones. Each one unmasks others in the search, and a
path that is real more often than not improves the covariance. Only the sure ones are reported.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import ComplexArray, FloatArray, adjoint
from estimators.auto.fisher import Derivatives, independent_derivatives
from estimators.auto.likelihood import Likelihood, Observations, best_powers
from estimators.auto.manifold import Manifold
from estimators.auto.model import Description
from estimators.auto.scoring import PathModel, grid_precisions

_MOST_PATHS = 48
# How many paths one round of the search may add.
_BATCH = 4
# A generous limit on how far `evidence` can exceed the loss after a refit.
_OVERRATING = 5


@dataclass(frozen=True, eq=False)
class IndependentPaths(PathModel):
    """Paths that fade independently, on a calibrated array.

    Attributes:
        variances: p_l, (paths,).
    """

    variances: FloatArray

    @property
    def powers(self) -> FloatArray:
        return self.variances

    @property
    def parameters(self) -> float:
        return self.coordinates.size + self.count + 1

    @property
    def penalty(self) -> float:
        # A doubtful path is charged no more than it gains, so it neither helps nor harms.
        return float(np.minimum(self.evidence, self.manifold.search_nats).sum())

    @cached_property
    def derivatives(self) -> Derivatives:
        images = self.likelihood.frames.combine(self.manifold.with_slopes(self.coordinates))
        return independent_derivatives(images, self.powers)

    @cached_property
    def candidates(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The most promising new paths, best first: coordinates, powers and gains in nats."""
        likelihood, manifold = self.likelihood, self.manifold
        rows = adjoint(likelihood.weighted) @ likelihood.frames.combiners
        rows = rows.reshape(-1, manifold.antennas)
        ratios = manifold.dictionary.scores(rows, rows) / grid_precisions(likelihood, manifold)
        coordinates = manifold.peaks(ratios, 2 * _BATCH)
        powers, gains = best_powers(*likelihood.along(manifold.responses(coordinates)))
        best = np.argsort(-gains)[:_BATCH]
        return coordinates[:, best], powers[best], self.effective_bins * gains[best]

    @property
    def factor(self) -> ComplexArray:
        """Every path and candidate, with its power weighted by the chance that it is real."""
        coordinates, powers, gains = self.candidates
        odds = np.append(self.evidence, gains) - _doubtful_nats(self.manifold)
        weighted = np.append(self.powers, powers) * _chance(odds)
        if (
            self.evidence.max(initial=0) < _OVERRATING * self.manifold.detection_nats
            and not self.sure.count
        ):
            weighted *= _chance(self._nats_over_noise - 2)  # Perhaps there is no signal at all.
        responses = self.manifold.responses(np.hstack([self.coordinates, coordinates]))
        return (responses * np.sqrt(weighted))[:, weighted > 0]

    @property
    def noise(self) -> float:
        """That of the sure paths, because doubtful ones are partly made of noise."""
        return self.sure.likelihood.noise

    def stepped(
        self, by_gains: FloatArray, coordinates: FloatArray, noise: float
    ) -> "IndependentPaths":
        powers = self.powers * np.clip(1 + by_gains, 0.1, 10)
        return place(self.likelihood.frames, self.manifold, coordinates, powers, noise)

    def follow(self, frames: Observations) -> "IndependentPaths":
        ratio = self.likelihood.frames.power / frames.power
        powers, noise = self.powers * ratio, self.likelihood.noise * ratio
        model = _prune(place(frames, self.manifold, self.coordinates, powers, noise).refined(1))
        grown = _grow(model)
        return model if grown is model else _prune(grown.refined(1))

    def describe(self) -> Description:
        sure = self.sure
        if not sure.count:
            together = self._nats_over_noise > self.manifold.search_nats
            return Description("doubtful paths" if together else "noise only", 0)
        powers = sure.powers * self.likelihood.frames.power
        paths = self.manifold.paths(sure.coordinates, powers, sure.coordinate_errors)
        return Description("independent paths", sure.count, paths)

    @property
    def _nats_over_noise(self) -> float:
        """The advantage over noise alone, whose cost is one for each sample."""
        frames = self.likelihood.frames
        gain = len(frames) * frames.chains - self.likelihood.cost
        return self.effective_bins * gain - self.penalty

    @cached_property
    def sure(self) -> "IndependentPaths":
        """The model without the paths that noise could explain, or the others make up for."""
        model, nats = self, self.manifold.detection_nats
        while model.count:
            weakest = int(model.evidence.argmin())
            if model.evidence[weakest] < nats:
                model = _without(model, weakest)
                continue
            ceiling = model.likelihood.cost + nats / model.effective_bins
            trials = (trial.refined(3) for trial in _simplifications(model))
            simpler = next((trial for trial in trials if trial.likelihood.cost < ceiling), None)
            if simpler is None:
                break
            model = simpler
        return model if model is self else model.refined(3)


def place(
    frames: Observations,
    manifold: Manifold,
    coordinates: FloatArray,
    powers: FloatArray,
    noise: float,
) -> IndependentPaths:
    """The model at given values."""
    likelihood = Likelihood(frames, manifold.responses(coordinates) * np.sqrt(powers), noise)
    return IndependentPaths(likelihood, manifold, coordinates, powers)


def search(frames: Observations, manifold: Manifold) -> IndependentPaths:
    """Grow from nothing, a few paths at a time, until a round gains no more than a doubtful one."""
    model = place(frames, manifold, np.zeros((manifold.axes, 0)), np.zeros(0), 1.0)
    for _ in range(_MOST_PATHS // 2):
        grown = _grow(model)
        if grown is model:
            break
        model, cost = _prune(grown.refined(3)), model.likelihood.cost
        if model.effective_bins * (cost - model.likelihood.cost) < _doubtful_nats(manifold):
            break
    return _prune(model.refined(10))


def _chance(log_odds: FloatArray | float) -> FloatArray:
    return (1 + np.tanh(np.divide(log_odds, 2))) / 2


def _doubtful_nats(manifold: Manifold) -> float:
    """A gain that noise reaches in a few directions."""
    return max(float(np.log(manifold.cells)) - 2, 1)


def _grow(model: IndependentPaths) -> IndependentPaths:
    """Take in the best candidates. One that is far behind the first may be its sidelobe."""
    frames, manifold = model.likelihood.frames, model.manifold
    most = min(_MOST_PATHS, frames.antennas, frames.observations // (2 + 2 * manifold.axes))
    coordinates, powers, gains = model.candidates
    taken = np.flatnonzero(gains > max(_doubtful_nats(manifold), gains[0] / 4))
    taken = taken[: max(most - model.count, 0)]
    if not len(taken):
        return model
    coordinates = np.hstack([model.coordinates, coordinates[:, taken]])
    powers = np.append(model.powers, powers[taken])
    return place(frames, manifold, coordinates, powers, model.likelihood.noise)


def _prune(model: IndependentPaths) -> IndependentPaths:
    while model.count and model.evidence.min() < _doubtful_nats(model.manifold):
        model = _without(model, int(model.evidence.argmin()))
    return model


def _without(model: IndependentPaths, path: int) -> IndependentPaths:
    coordinates, powers = np.delete(model.coordinates, path, 1), np.delete(model.powers, path)
    likelihood = model.likelihood
    return place(likelihood.frames, model.manifold, coordinates, powers, likelihood.noise)


def _simplifications(model: IndependentPaths) -> Iterator[IndependentPaths]:
    """Models with one path fewer that might fit as well once refined.

    `evidence` overrates a path whose power the noise or a neighbour could take over. So the
    weakest is dropped, or the one whose power is least certain (Wald) joins its neighbour.
    """
    manifold, count = model.manifold, model.count
    weakest = int(model.evidence.argmin())
    if model.evidence[weakest] < _OVERRATING * manifold.detection_nats:
        yield _without(model, weakest)
    responses = manifold.responses(model.coordinates)
    overlaps = np.abs(adjoint(responses) @ responses) / manifold.antennas - np.eye(count)
    doubts = np.diag(model.errors)[:count] * (overlaps.max(axis=1) > 0.3)
    path = int(doubts.argmax())
    if 3 * doubts[path] * manifold.detection_nats < 1:
        return
    heir = int(overlaps[path].argmax())
    coordinates, powers = model.coordinates.copy(), model.powers.copy()
    powers[heir] += powers[path]
    offset = coordinates[:, path] - coordinates[:, heir]
    if (np.abs(offset) < manifold.beamwidths[:, 0]).all():  # Otherwise it is a grating lobe.
        coordinates[:, heir] += offset * powers[path] / powers[heir]
    coordinates, powers = np.delete(coordinates, path, 1), np.delete(powers, path)
    yield place(model.likelihood.frames, manifold, coordinates, powers, model.likelihood.noise)
