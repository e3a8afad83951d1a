"""Coherent paths: F = A(c) G, where a few signals each arrive by several paths.

This is static multipath on a calibrated array. It has far fewer parameters than a free F.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import ComplexArray, FloatArray, adjoint
from estimators.auto.fisher import Derivatives
from estimators.auto.independent import IndependentPaths
from estimators.auto.likelihood import Likelihood, Observations, inner
from estimators.auto.manifold import Manifold
from estimators.auto.model import Description
from estimators.auto.scoring import PathModel, grid_precisions

# The most entries of G. Past this, scoring is slow and a free F does as well.
_MOST_GAINS = 24
# The model is tried only if its few signals hold this share of the paths' power.
_COHERENT_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class CoherentPaths(PathModel):
    """Paths whose gains are tied to one another.

    Attributes:
        gains: G, (paths, rank).
    """

    gains: ComplexArray

    @property
    def parameters(self) -> float:
        return self.coordinates.size + 2 * self.gains.size - self.gains.shape[1] ** 2 + 1

    @property
    def penalty(self) -> float:
        rank = self.gains.shape[1]
        return self.count * (self.manifold.detection_nats + 2 * rank) - rank**2

    @cached_property
    def derivatives(self) -> Derivatives:
        """By Re G, Im G and c: ∂R/∂G_lk = a_l f_kᴴ and ∂R/∂c_l = a_l′ (F g_lᴴ)ᴴ, made Hermitian."""
        (paths, rank), likelihood = self.gains.shape, self.likelihood
        slopes = likelihood.frames.combine(self.manifold.with_slopes(self.coordinates))
        partners = likelihood.images @ adjoint(self.gains)
        path, column = np.divmod(np.arange(2 * paths * rank) % (paths * rank), rank)
        moved, first = np.arange(paths, slopes.shape[2]), slopes.shape[2]
        return Derivatives(
            images=np.concatenate([slopes, likelihood.images, partners], axis=2),
            left=np.append(path, moved),
            right=np.append(first + column, first + rank + moved % paths),
            scales=np.repeat([1, 1j, 1], [paths * rank, paths * rank, len(moved)]),
        )

    @property
    def powers(self) -> FloatArray:
        return (np.abs(self.gains) ** 2).sum(axis=1)

    def stepped(
        self, by_gains: FloatArray, coordinates: FloatArray, noise: float
    ) -> "CoherentPaths":
        real, imaginary = by_gains.reshape(2, *self.gains.shape)
        gains = self.gains + real + 1j * imaginary
        return _place(self.likelihood.frames, self.manifold, coordinates, gains, noise)

    def follow(self, frames: Observations) -> "CoherentPaths":
        ratio = self.likelihood.frames.power / frames.power
        gains, noise = self.gains * np.sqrt(ratio), self.likelihood.noise * ratio
        return _prune(
            _grow(_place(frames, self.manifold, self.coordinates, gains, noise).refined(2))
        )

    def describe(self) -> Description:
        powers = self.powers * self.likelihood.frames.power
        paths = self.manifold.paths(self.coordinates, powers, self.coordinate_errors)
        return Description("coherent paths", self.gains.shape[1], paths)


def search(start: IndependentPaths, rank: int) -> CoherentPaths | None:
    """Tie the strongest paths of `start` into `rank` signals. None if they do not go together."""
    likelihood = start.likelihood
    strongest = np.argsort(-start.powers)[: _most_paths(start, rank)]
    if len(strongest) <= rank:
        return None
    # The gains that the independent model infers in each frame show how they go together.
    inferred = adjoint(likelihood.weighted) @ likelihood.images[:, :, strongest]
    inferred *= np.sqrt(start.powers[strongest])
    values, vectors = np.linalg.eigh(inner(inferred, inferred) / len(inferred))
    if values[-rank:].sum() < _COHERENT_SHARE * values.sum():
        return None
    gains = vectors[:, -rank:] * np.sqrt(np.abs(values[-rank:]))
    noise = likelihood.noise + np.abs(values[:-rank]).sum()
    model = _place(likelihood.frames, start.manifold, start.coordinates[:, strongest], gains, noise)
    model = _prune(model.refined(8))
    for _ in range(_MOST_GAINS):
        grown = _grow(model)
        if grown is model:
            break
        model = _prune(grown)
    return model.refined(8)


def _place(
    frames: Observations,
    manifold: Manifold,
    coordinates: FloatArray,
    gains: ComplexArray,
    noise: float,
) -> CoherentPaths:
    likelihood = Likelihood(frames, manifold.responses(coordinates) @ gains, noise)
    return CoherentPaths(likelihood, manifold, coordinates, gains)


def _most_paths(model: PathModel, rank: int) -> int:
    """With more paths than half the antennas, plane waves could mimic any F."""
    frames = model.likelihood.frames
    return min(_MOST_GAINS // rank, frames.antennas // 2, frames.observations // 8)


def _grow(model: CoherentPaths) -> CoherentPaths:
    """Add the path toward which the gradient by F points, if it pays."""
    likelihood, manifold, rank = model.likelihood, model.manifold, model.gains.shape[1]
    if model.count >= _most_paths(model, rank):
        return model
    pulls = adjoint(manifold.dictionary.responses) @ likelihood.pull
    inverse = np.linalg.pinv(likelihood.latent_precision)
    precisions = grid_precisions(likelihood, manifold)
    steps = pulls @ inverse * len(likelihood.frames)
    falls = np.vecdot(pulls, steps).real / precisions
    best = int(falls.argmax())
    if model.effective_bins * falls[best] < manifold.detection_nats / 2:
        return model
    # The search needs no first guess of a gain, except that it must not be zero.
    coordinates = np.column_stack([model.coordinates, manifold.grid[:, best]])
    pull = adjoint(manifold.responses(coordinates[:, -1:])) @ likelihood.pull
    gain = pull @ inverse * len(likelihood.frames)
    gains = np.vstack([model.gains, gain / precisions[best]])
    grown = _place(likelihood.frames, manifold, coordinates, gains, likelihood.noise).refined(6)
    return grown if grown.advantage(model) > 0 else model


def _prune(model: CoherentPaths) -> CoherentPaths:
    """Remove the weakest path for as long as the others, refitted, do better without it."""
    while model.count > model.gains.shape[1]:
        likelihood = model.likelihood
        weakest = int(np.linalg.norm(model.gains, axis=1).argmin())
        coordinates = np.delete(model.coordinates, weakest, 1)
        responses = model.manifold.responses(coordinates)
        gains = np.linalg.lstsq(responses, likelihood.factor, rcond=1e-4)[0]
        trial = _place(likelihood.frames, model.manifold, coordinates, gains, likelihood.noise)
        if trial.advantage(model) < 0:
            trial = trial.refined(2)
        if trial.advantage(model) < 0:
            break
        model = trial
    return model
