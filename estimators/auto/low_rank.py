"""Low rank: R = F Fᴴ with F free. It needs no geometry and no calibration."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import ComplexArray, adjoint
from estimators.auto.likelihood import NOISE_FLOOR, Frames, Likelihood, best_powers, energy
from estimators.auto.model import Model

MOST_RANK = 32
RIDGE = 0.01
AIC = 2.0
TOL = 0.002
ITER = 30


@dataclass(frozen=True, eq=False)
class LowRank(Model):
    """F is the likelihood's factor."""

    @property
    def rank(self) -> int:
        return self.likelihood.factor.shape[1]


def place(frames: Frames, factor: ComplexArray, noise: float) -> LowRank:
    """The model at given values."""
    return _model(Likelihood(frames, factor, max(noise, NOISE_FLOOR)))


def _model(likelihood: Likelihood) -> LowRank:
    antennas, rank = likelihood.factor.shape
    parameters = rank * (2 * antennas - rank)
    return LowRank(likelihood, parameters + 1, AIC * parameters)


def ladder(frames: Frames) -> list[LowRank]:
    """Fits of rising rank, up to where more rank has stopped paying."""
    model = place(frames, np.zeros((frames.antennas, 0), dtype=np.complex128), 1.0)
    models, best, misses = [model], model, 0
    while misses < 2:
        grown = grow(model, max(1, model.rank // 3))
        if grown is model:
            break
        model = refine(grown, ITER)
        models.append(model)
        best, misses = (model, 0) if model.advantage(best) > 0 else (best, misses + 1)
    return models


def grow(model: LowRank, columns: int) -> LowRank:
    """Add the columns along which the frames most exceed the model."""
    likelihood = model.likelihood
    frames = likelihood.frames
    columns = min(columns, min(MOST_RANK, frames.antennas - 1) - model.rank)
    if columns < 1:
        return model
    vectors = _excess_directions(likelihood, columns)
    powers, _ = best_powers(*likelihood.along(vectors))
    if not powers.any():
        return model
    added = (vectors * np.sqrt(np.minimum(powers, frames.antennas)))[:, powers > 0]
    return place(frames, np.hstack([likelihood.factor, added]), likelihood.noise)


def _excess_directions(likelihood: Likelihood, count: int) -> ComplexArray:
    """The leading eigenvectors of G = Σ_t W_tᴴ E_t W_t, by block Lanczos, so G is never formed."""
    frames = likelihood.frames

    def apply(vectors: ComplexArray) -> ComplexArray:
        return frames.gather(likelihood.excess @ frames.combine(vectors))

    if frames.antennas <= 128:
        basis = np.eye(frames.antennas, dtype=np.complex128)
    else:
        groups = np.arange(len(frames))[:, None, None] % (count + 2) == np.arange(count + 2)
        blocks = [frames.gather(likelihood.weighted[:, :, :1] * groups)]
        for _ in range(8):
            blocks.append(np.linalg.qr(apply(blocks[-1]))[0])
        basis = np.linalg.qr(np.hstack(blocks))[0]
    return basis @ np.linalg.eigh(adjoint(basis) @ apply(basis))[1][:, : -count - 1 : -1]


def refine(model: LowRank, steps: int) -> LowRank:
    """Minimise cost + λ ‖F‖² over F and log σ², by preconditioned L-BFGS."""
    frames, rank = model.likelihood.frames, model.rank
    vectors, sizes, _ = np.linalg.svd(model.likelihood.factor, full_matrices=False)
    likelihood = Likelihood(frames, vectors * sizes, model.likelihood.noise)
    bins = model.effective_bins
    ridge = RIDGE * rank / bins / max(1 - likelihood.noise, 0.5)
    precondition = _preconditioner(likelihood, ridge)
    history: deque[tuple[ComplexArray, ComplexArray, float]] = deque(maxlen=8)
    value = likelihood.cost + ridge * energy(likelihood.factor)
    gradient = _gradient(likelihood, ridge)
    for _ in range(steps):
        step = -_quasi_newton(gradient, history, precondition)
        step /= max(1, abs(step[-1].real) / 1.5)
        for _ in range(8):
            trial = Likelihood(
                frames,
                likelihood.factor + step[:-1].reshape(likelihood.factor.shape),
                max(likelihood.noise * np.exp(step[-1].real), NOISE_FLOOR),
            )
            reached = trial.cost + ridge * energy(trial.factor)
            if reached < value:
                break
            step /= 3
        else:
            break
        previous, gradient = gradient, _gradient(trial, ridge)
        curvature = np.vdot(step, gradient - previous).real
        if curvature > 0:
            history.append((step, gradient - previous, curvature))
        likelihood, gain, value = trial, value - reached, reached
        if gain * likelihood.effective_bins(model.parameters) < TOL * model.parameters:
            break
        precondition = _preconditioner(likelihood, ridge)
    return _model(likelihood)


def _gradient(likelihood: Likelihood, ridge: float) -> ComplexArray:
    """By F, −2 Σ_t W_tᴴ E_t W_t F + 2 λ F, flattened. Then by log σ², −σ² Σ_t tr E_t."""
    pull = likelihood.frames.gather(likelihood.excess @ likelihood.images)
    by_noise = -likelihood.noise * np.einsum("tmm->", likelihood.excess).real
    if likelihood.noise <= NOISE_FLOOR:
        by_noise = min(by_noise, 0)
    return np.append(2 * (ridge * likelihood.factor - pull), by_noise)


def _preconditioner(likelihood: Likelihood, ridge: float) -> Callable[[ComplexArray], ComplexArray]:
    """An inverse of the Fisher information, as if every frame had the mean of it."""
    frames, factor = likelihood.frames, likelihood.factor
    shape = (len(frames) * frames.chains, factor.shape[1])
    weighted = (likelihood.precisions @ likelihood.images).reshape(shape)
    values, turn = np.linalg.eigh(adjoint(likelihood.images.reshape(shape)) @ weighted)
    values = np.maximum(values, 1e-3)
    precision = np.einsum("tmm->", likelihood.precisions).real / (len(frames) * frames.antennas)
    turned = factor @ turn
    outside = 1 / (2 * (precision * values + ridge))
    inside = len(frames) / (4 * np.outer(values, values) + 4)
    by_noise = 1 / max(likelihood.noise**2 * energy(likelihood.precisions), 1e-6)

    def apply(gradient: ComplexArray) -> ComplexArray:
        columns = gradient[:-1].reshape(factor.shape) @ turn
        step = columns * outside + turned @ (inside * (adjoint(turned) @ columns))
        return np.append(step @ adjoint(turn), by_noise * gradient[-1])

    return apply


def _quasi_newton(
    gradient: ComplexArray,
    history: deque[tuple[ComplexArray, ComplexArray, float]],
    precondition: Callable[[ComplexArray], ComplexArray],
) -> ComplexArray:
    """The two-loop recursion of L-BFGS."""
    weights = []
    for step, change, curvature in reversed(history):
        weights.append(np.vdot(step, gradient).real / curvature)
        gradient = gradient - weights[-1] * change
    result = precondition(gradient)
    if history:
        _, change, curvature = history[-1]
        result *= curvature / np.vdot(change, precondition(change)).real
    for (step, change, curvature), weight in zip(history, reversed(weights), strict=True):
        result += (weight - np.vdot(change, result).real / curvature) * step
    return result
