"""Low rank: R = F Fᴴ with F free. It needs no geometry and no calibration.

Plain maximum likelihood lets spare columns fit the noise. This minimises instead

    cost + β (N − r/2) / K · log det(I + c Fᴴ F / σ²),    c = (M/N) (1 + K T / N)

where K is the effective number of bins. With β = 1, the second term is the Occam factor of
variational Bayes, for columns with Gaussian priors of unknown variance. It drives to zero a column
that the frames do not support, and so finds the rank. Variational Bayes is known to prune too much,
so β = 0.3 + 0.4 / K: an empirical choice, firmest where single snapshots invite overfitting.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import BoolArray, ComplexArray, adjoint, energy
from estimators.auto.likelihood import NOISE_FLOOR, Likelihood, Observations, best_powers
from estimators.auto.manifold import Manifold
from estimators.auto.model import Description, Model
from estimators.auto.quasi_newton import Point, Preconditioner, minimise
from estimators.auto.resolve import plane_waves

_MOST_RANK = 32
_STEPS, _LIVE_STEPS = 25, 4
# A fit has converged when a step gains less than this many nats for each parameter.
_TOLERANCE = 1e-3
# Up to this many antennas, an N × N eigendecomposition is cheaper than Lanczos iterations.
_DENSE_ANTENNAS = 64


@dataclass(frozen=True, eq=False)
class LowRank(Model):
    """F is the likelihood's factor.

    Attributes:
        manifold: The array, if known. It plays no part in the fit, only in naming paths.
    """

    manifold: Manifold | None

    @property
    def rank(self) -> int:
        return self.likelihood.factor.shape[1]

    @property
    def parameters(self) -> float:
        return self.rank * (2 * self.likelihood.frames.antennas - self.rank) + 1

    @property
    def penalty(self) -> float:
        return self.parameters - 1

    @property
    def clear(self) -> BoolArray:
        """Which columns stand clear of the noise, in which the best column gains about 2N nats."""
        return self.evidence > 3 * self.likelihood.frames.antennas + 5

    def follow(self, frames: Observations) -> "LowRank":
        model = _refine(LowRank(self.likelihood.on(frames), self.manifold), _LIVE_STEPS)
        grown = _grow(model, 1)
        return _refine(grown, _LIVE_STEPS) if grown.advantage(model) > 0 else model

    def describe(self) -> Description:
        factor = self.factor[:, self.clear] * np.sqrt(self.likelihood.frames.power)
        if not factor.size:
            return Description("noise only", 0)
        paths = plane_waves(factor, self.manifold) if self.manifold else ()
        return Description("low rank", factor.shape[1], paths)


def noise_only(frames: Observations, manifold: Manifold | None) -> LowRank:
    """R = 0."""
    nothing = np.zeros((frames.antennas, 0), dtype=np.complex128)
    return LowRank(Likelihood(frames, nothing, 1.0), manifold)


def search(start: LowRank, most_rank: int = _MOST_RANK) -> LowRank:
    """Raise the rank until twice in a row it has not paid."""
    model, best, misses = start, start, 0
    while misses < 2:
        grown = _grow(model, min(max(1, model.rank // 2), most_rank - model.rank))
        if grown is model:
            break
        model = _refine(grown, _STEPS)
        added = model.penalty - best.penalty
        # Columns fitted to noise earn about their penalty, so more is asked. With few bins less
        # is, since the Occam factor then shrinks even real columns hard.
        if added > 0 and model.advantage(best) > (0.3 - 1 / model.effective_bins) * added:
            best, misses = model, 0
        else:
            misses += 1
    return _refine(best, _STEPS)


def explains(model: Model) -> bool:
    """Whether no free column would improve `model` by more than one fitted to noise does."""
    likelihood = model.likelihood
    if 2 * model.effective_bins < likelihood.frames.bins:  # The scatter may itself be a misfit.
        return False
    _, gains = best_powers(*likelihood.along(_excess_directions(likelihood, 1)))
    # What noise gains for each antenna rises with the samples for each antenna, as measured.
    frames = likelihood.frames
    samples = len(frames) * frames.chains / frames.antennas
    chance = 0.25 + 1.5 * samples / (samples + 32)
    return bool(model.effective_bins * gains[0] < chance * frames.antennas)


def _grow(model: LowRank, columns: int) -> LowRank:
    """Add the columns along which the frames most exceed the model."""
    likelihood = model.likelihood
    frames = likelihood.frames
    columns = min(columns, min(_MOST_RANK, frames.antennas - 1) - model.rank)
    if columns < 1:
        return model
    vectors = _excess_directions(likelihood, columns)
    powers, _ = best_powers(*likelihood.along(vectors))
    if not powers.any():
        return model
    added = (vectors * np.sqrt(np.minimum(powers, frames.antennas)))[:, powers > 0]
    factor = np.hstack([likelihood.factor, added])
    return LowRank(Likelihood(frames, factor, likelihood.noise), model.manifold)


def _excess_directions(likelihood: Likelihood, count: int) -> ComplexArray:
    """The leading eigenvectors of Σ_t W_tᴴ E_t W_t. On a large array, by block Lanczos."""
    frames = likelihood.frames

    def apply(vectors: ComplexArray) -> ComplexArray:
        return frames.gather(likelihood.excess @ frames.combine(vectors))

    if frames.antennas <= _DENSE_ANTENNAS:
        excess = frames.gather(likelihood.excess @ frames.combiners)
        return np.linalg.eigh(excess)[1][:, : -count - 1 : -1]
    groups = np.arange(len(frames))[:, None, None] % (count + 1) == np.arange(count + 1)
    blocks = [frames.gather(likelihood.weighted[:, :, :1] * groups)]
    for _ in range(8):
        blocks.append(np.linalg.qr(apply(blocks[-1]))[0])
    basis = np.linalg.qr(np.hstack(blocks))[0]
    return basis @ np.linalg.eigh(adjoint(basis) @ apply(basis))[1][:, : -count - 1 : -1]


def _refine(model: LowRank, steps: int) -> LowRank:
    """Minimise the objective over F and log σ², then drop the columns that have died."""
    frames, rank, bins = model.likelihood.frames, model.rank, model.effective_bins
    if not rank:
        return LowRank(Likelihood(frames, model.factor, 1.0), model.manifold)
    antennas = frames.antennas
    strength = (0.3 + 0.4 / bins) * (antennas - rank / 2) / bins
    sharpness = frames.chains / antennas * (1 + bins * len(frames) / antennas)

    def objective(position: ComplexArray) -> Point:
        factor = position[:-1].reshape(antennas, rank)
        likelihood = Likelihood(frames, factor, float(np.exp(position[-1].real)))
        ratio = sharpness / likelihood.noise
        values, vectors = np.linalg.eigh(np.eye(rank) + ratio * adjoint(factor) @ factor)
        ridge = strength * ratio * (vectors / values) @ adjoint(vectors)
        by_noise = -likelihood.noise * np.einsum("tmm->", likelihood.excess).real
        by_noise -= strength * (1 - 1 / values).sum()
        if likelihood.noise <= NOISE_FLOOR:
            by_noise = min(by_noise, 0)
        gradient = np.append(2 * (factor @ ridge - likelihood.pull), by_noise)
        value = likelihood.cost + strength * np.log(values).sum()
        return Point(position, likelihood, value, gradient, _preconditioner(likelihood, ridge))

    shrinkage = 1 + strength / len(frames)
    start = np.append(model.factor / np.sqrt(shrinkage), np.log(model.likelihood.noise))
    reached = minimise(objective, start, steps, _TOLERANCE * model.parameters / bins).likelihood
    vectors, sizes, _ = np.linalg.svd(reached.factor, full_matrices=False)
    alive = sharpness * sizes**2 > reached.noise
    kept = Likelihood(frames, (vectors * sizes)[:, alive], reached.noise)
    if alive.any():
        # The Occam factor is there to shape F. It also shrinks it, which the likelihood undoes.
        rise = np.vdot(kept.factor, kept.pull).real / np.trace(kept.latent_precision).real
        kept = Likelihood(frames, kept.factor * np.sqrt(max(1 + rise, 0)), kept.noise)
    return LowRank(kept, model.manifold)


def _preconditioner(likelihood: Likelihood, ridge: ComplexArray) -> Preconditioner:
    """The inverse of the Fisher information, as if every frame had the mean of it.

    Moving F within its own span has far less curvature than moving it out, the more so at a high
    SNR, so the two get separate terms.
    """
    frames, factor = likelihood.frames, likelihood.factor
    values, turn = np.linalg.eigh(likelihood.latent_precision)
    outside = np.linalg.inv(
        2 * (likelihood.antenna_precision * likelihood.latent_precision + ridge)
    )
    inside = len(frames) / (4 * np.outer(values, values) + 4)
    turned = factor @ turn
    by_noise = 1 / max(likelihood.noise**2 * energy(likelihood.precisions), 1e-6)

    def apply(gradient: ComplexArray) -> ComplexArray:
        columns = gradient[:-1].reshape(factor.shape)
        within = turned @ (inside * (adjoint(turned) @ columns @ turn)) @ adjoint(turn)
        return np.append(columns @ outside + within, by_noise * gradient[-1])

    return apply
