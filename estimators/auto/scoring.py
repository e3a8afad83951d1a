"""What the models made of paths share: Fisher scoring, and the search for one more direction."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import FloatArray
from estimators.auto.fisher import Derivatives, solve
from estimators.auto.likelihood import NOISE_FLOOR, Likelihood
from estimators.auto.manifold import Manifold
from estimators.auto.model import Model

# Scoring has converged when a step would gain less than this.
_CONVERGED_NATS = 0.03


@dataclass(frozen=True, eq=False)
class PathModel(Model):
    """A model whose parameters are its gains, then its coordinates, then σ².

    Attributes:
        coordinates: c_l, (axes, paths).
    """

    manifold: Manifold
    coordinates: FloatArray

    @property
    @abstractmethod
    def derivatives(self) -> Derivatives: ...

    @property
    @abstractmethod
    def powers(self) -> FloatArray:
        """The power of each path, (paths,)."""

    @abstractmethod
    def stepped(self, by_gains: FloatArray, coordinates: FloatArray, noise: float) -> Self:
        """The model after a step in its gains, with new coordinates and σ²."""

    @property
    def count(self) -> int:
        return self.coordinates.shape[1]

    @cached_property
    def information(self) -> FloatArray:
        return self.derivatives.information(self.likelihood.precisions)

    @cached_property
    def errors(self) -> FloatArray:
        """The covariance of the parameters' errors, (K J)⁻¹."""
        return solve(self.information, np.eye(len(self.information)), 1e-10) / self.effective_bins

    @cached_property
    def coordinate_errors(self) -> FloatArray:
        """The covariance of the coordinates' errors, J⁻¹ V J⁻¹.

        V is the scatter of the frames' own scores. It holds however the bins are correlated. It
        is blended with its expectation, which counts for a few frames.
        """
        likelihood, frames = self.likelihood, len(self.likelihood.frames)
        block = slice(-1 - self.coordinates.size, -1)
        scores = self.derivatives.frame_scores(likelihood.excess)
        influences = scores @ self.errors[:, block] * self.effective_bins
        trust = (frames - 1) / (frames + 7)
        return trust * influences.T @ influences + (1 - trust) * self.errors[block, block]

    def refined(self, steps: int) -> Self:
        """Fisher scoring on all parameters together, damped as by Marquardt."""
        model, damping = self, 1e-3
        reach, first = self.manifold.beamwidths / 3, -1 - self.coordinates.size
        for _ in range(steps):
            likelihood, information = model.likelihood, model.information.copy()
            score = model.derivatives.score(likelihood.excess)
            if likelihood.noise <= NOISE_FLOOR and score[-1] < 0:
                score[-1] = information[-1, :-1] = information[:-1, -1] = 0
            for _ in range(5):
                step = solve(information, score, damping)
                if model.effective_bins * (step @ score) / 2 < _CONVERGED_NATS:
                    return model
                shift = np.clip(step[first:-1].reshape(self.coordinates.shape), -reach, reach)
                noise = max(likelihood.noise + step[-1], likelihood.noise / 10)
                trial = model.stepped(step[:first], model.coordinates + shift, noise)
                if trial.likelihood.cost < likelihood.cost:
                    break
                damping = max(10 * damping, 0.1)
            else:
                break
            model, damping = trial, damping / 5
            if model.effective_bins * (likelihood.cost - model.likelihood.cost) < _CONVERGED_NATS:
                break
        return model


def grid_precisions(likelihood: Likelihood, manifold: Manifold) -> FloatArray:
    """Σ_t aᴴ W_tᴴ C_t⁻¹ W_t a, for the response a at every point of the grid."""
    combiners, shape = likelihood.frames.combiners, (-1, manifold.antennas)
    weighted = likelihood.precisions @ combiners
    precisions = manifold.dictionary.scores(combiners.reshape(shape), weighted.reshape(shape))
    # A direction that no combiner sees must not win by dividing one rounding error by another.
    return precisions + 1e-9 * precisions.max()
