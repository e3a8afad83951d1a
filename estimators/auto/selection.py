"""Fit the models that might suit the frames, and weigh them against one another."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import FloatArray
from estimators.auto import coherent, element_errors, independent, low_rank
from estimators.auto.likelihood import Likelihood, Observations
from estimators.auto.low_rank import LowRank
from estimators.auto.manifold import Manifold
from estimators.auto.model import Model

# A model with less than this share of the weight is dropped.
_LEAST_WEIGHT = 0.08
# The head start of the simplest model, in standard errors.
_SIMPLEST_LEAD = 0.5
# A lead of this many standard errors settles a comparison.
_DECISIVE = 3.0
# Overfitting gains a few nats for each parameter. A lead of this many needs no held-out frames.
_BEYOND_OVERFITTING = 10.0
# With this many observations for each parameter of a free F, structure has little to add.
_PLENTY = 10
# With this many, a free F can be fitted at all.
_ENOUGH = 3
_FOLDS, _FOLDS_TRIED = 8, 4


@dataclass(frozen=True, eq=False)
class Mixture:
    """R = Σ_i w_i R_i, over models of the same frames, best first."""

    models: tuple[Model, ...]
    weights: FloatArray

    @property
    def best(self) -> Model:
        return self.models[0]

    def follow(self, frames: Observations) -> "Mixture":
        """Carry every model over to a window that has moved on a little."""
        return Mixture(tuple(model.follow(frames) for model in self.models), self.weights)


def choose(frames: Observations, manifold: Manifold | None) -> Mixture:
    """Search from scratch. A model that trails the best by z standard errors has weight e^(−z)."""
    free, rivals = _candidates(frames, manifold)
    best = rivals[0]
    for rival in rivals[1:]:
        best = rival if rival.advantage(best) > 0 else best
    leads = np.array([*(_lead(rival, best) for rival in rivals), _free_lead(free, best)])
    leads[0] += _SIMPLEST_LEAD
    weights = np.exp(leads - leads.max())
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > _LEAST_WEIGHT * weights.sum()]
    models = [*rivals, free]
    return Mixture(tuple(models[index] for index in order), weights[order] / weights[order].sum())


def _candidates(frames: Observations, manifold: Manifold | None) -> tuple[LowRank, list[Model]]:
    """The low-rank model, and its rivals. Those with no chance of winning are not fitted."""
    if manifold is None or not manifold.has_aperture:
        free = low_rank.noise_only(frames, None)
        return low_rank.search(free), [free]
    free, paths = low_rank.noise_only(frames, manifold), independent.search(frames, manifold)
    if explained := low_rank.explains(paths):
        # A free F is now unlikely to win, except by having fewer parameters.
        most_rank = 1 + int(paths.penalty / (2 * frames.antennas))
        # Or by the paths' correlation, where there are frames enough to show it.
        if frames.observations > _ENOUGH * 2 * frames.antennas * paths.sure.count:
            most_rank = max(most_rank, paths.sure.count)
        free = low_rank.search(free, most_rank)
    if not explained or free.advantage(paths) > 0:
        free = low_rank.search(free)
    ahead = free.advantage(paths) > 0
    rivals: list[Model | None] = [paths, coherent.search(paths, max(int(free.clear.sum()), 1))]
    if not ahead or frames.observations < _PLENTY * free.parameters:
        rivals.append(element_errors.from_paths(paths, free))
        if ahead and free.clear.sum() > 1:
            rivals.append(element_errors.from_signal(manifold, free))
    return free, [rival for rival in rivals if rival is not None]


def _lead(model: Model, rival: Model) -> float:
    """The advantage of `model`, in standard errors."""
    bins = max(model.effective_bins, rival.effective_bins)
    differences = bins * (rival.likelihood.costs - model.likelihood.costs)
    return model.advantage(rival) / _standard_error(differences)


def _free_lead(free: LowRank, rival: Model) -> float:
    """`_lead` for the low-rank model, confirmed on frames that it was not fitted to.

    It can have as many parameters as there are observations, and there no penalty is reliable.
    """
    frames, bins, lead = free.likelihood.frames, rival.effective_bins, _lead(free, rival)
    gain = bins * (rival.likelihood.cost - free.likelihood.cost)
    if lead < -_DECISIVE or not free.rank:
        return lead
    if max(gain / _BEYOND_OVERFITTING, frames.observations / _PLENTY) > free.parameters:
        return lead
    if len(frames) < 2:  # Nothing can be held out, so the rival gets the benefit of the doubt.
        return -1.0
    # The rival has seen the held-out frames, and a fit with many parameters gains more from that
    # than its penalty says.
    allowance = (rival.penalty + rival.parameters / 2) / len(frames)
    differences = np.zeros(0)
    for fold in range(min(_FOLDS_TRIED, len(frames))):
        held = np.arange(len(frames)) % _FOLDS == fold
        trained = low_rank.search(low_rank.noise_only(frames[~held], None), free.rank).likelihood
        # Overfitting makes σ² far too small, which would hide the merit of F.
        noises = np.geomspace(trained.noise, 1, 8)
        tests = [Likelihood(frames[held], trained.factor, noise) for noise in noises]
        costs = min(tests, key=lambda test: test.cost).costs
        gains = bins * (rival.likelihood.costs[held] - costs) + allowance
        differences = np.append(differences, gains)
        tested = differences.sum() / _standard_error(differences)
        if abs(tested) > _DECISIVE and len(differences) > 3:
            break
    return lead if tested > _DECISIVE else float(min(lead, tested))


def _standard_error(differences: FloatArray) -> float:
    """Of the sum of independent differences in nats. One nat is the least that means anything."""
    return float(1 + differences.std() * np.sqrt(len(differences)))
