"""Independent paths: R = Σ_l p_l a(c_l) a(c_l)ᴴ, with the directions c_l off the grid."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import FloatArray, adjoint
from estimators.auto.fisher import Derivatives, independent_derivatives, solve
from estimators.auto.likelihood import NOISE_FLOOR, Frames, Likelihood, best_powers
from estimators.auto.manifold import Manifold
from estimators.auto.model import Model

MOST_PATHS = 40
TRIAL_NATS = 2.0
BATCH = 4
MARGIN = 4.0


@dataclass(frozen=True, eq=False)
class IndependentPaths(Model):
    """Attributes:
    coordinates: c_l, (axes, paths).
    powers: p_l, (paths,).
    """

    manifold: Manifold
    coordinates: FloatArray
    powers: FloatArray

    def moved(
        self, coordinates: FloatArray, powers: FloatArray, noise: float
    ) -> "IndependentPaths":
        """Other paths, on the same frames."""
        return place(self.likelihood.frames, self.manifold, coordinates, powers, noise)

    def derivatives(self) -> Derivatives:
        images = self.likelihood.frames.combine(self.manifold.with_slopes(self.coordinates))
        return independent_derivatives(images, self.powers)


def place(
    frames: Frames, manifold: Manifold, coordinates: FloatArray, powers: FloatArray, noise: float
) -> IndependentPaths:
    """The model at given values."""
    factor = manifold.responses(coordinates) * np.sqrt(powers)
    likelihood = Likelihood(frames, factor, max(noise, NOISE_FLOOR))
    parameters, penalty = coordinates.size + len(powers) + 1, len(powers) * path_nats(manifold)
    return IndependentPaths(likelihood, parameters, penalty, manifold, coordinates, powers)


def path_nats(manifold: Manifold) -> float:
    """The gain that noise alone seldom reaches in any direction."""
    return float(np.log(manifold.cells)) + MARGIN + (manifold.axes - 1)


def search(frames: Frames, manifold: Manifold) -> IndependentPaths:
    """Grow from nothing, taking in doubtful paths too, since each one unmasks others."""
    model = place(frames, manifold, np.zeros((manifold.axes, 0)), np.zeros(0), 1.0)
    for _ in range(14):
        grown = grow(model, TRIAL_NATS)
        if grown is model:
            break
        grown = prune(refine(grown, 3), TRIAL_NATS)
        gain = grown.effective_bins * (model.likelihood.cost - grown.likelihood.cost)
        model = grown
        if gain < TRIAL_NATS:
            break
    return refine(model, 10)


def grow(model: IndependentPaths, nats: float) -> IndependentPaths:
    """Add the few directions that would gain most, if each gains `nats`."""
    likelihood, manifold = model.likelihood, model.manifold
    frames = likelihood.frames
    most = min(MOST_PATHS, 2 * frames.antennas, frames.observations // (3 * (1 + manifold.axes)))
    room = min(BATCH, most - len(model.powers))
    if room < 1:
        return model
    expected, seen = scan(likelihood, manifold)
    coordinates = manifold.peaks(seen / expected, 2 * BATCH)
    powers, gains = best_powers(*likelihood.along(manifold.responses(coordinates)))
    best = np.argsort(-gains)[:room]
    best = best[(model.effective_bins * gains[best] > nats) & (gains[best] > gains.max() / 4)]
    if not len(best):
        return model
    return model.moved(
        np.hstack([model.coordinates, coordinates[:, best]]),
        np.append(model.powers, powers[best]),
        likelihood.noise,
    )


def scan(likelihood: Likelihood, manifold: Manifold) -> tuple[FloatArray, FloatArray]:
    """Σ_t s and Σ_t q of `Likelihood.along`, for every point of the grid."""
    combiners = likelihood.frames.combiners
    shape = (-1, manifold.antennas)
    rows = (adjoint(likelihood.weighted) @ combiners).reshape(shape)
    weighted = (likelihood.precisions @ combiners).reshape(shape)
    expected = manifold.dictionary.scores(combiners.reshape(shape), weighted)
    # A direction that no combiner sees must not win by dividing one rounding error by another.
    return expected + 1e-9 * expected.max(), manifold.dictionary.scores(rows, rows)


def refine(model: IndependentPaths, steps: int) -> IndependentPaths:
    """Fisher scoring on powers, directions and noise together, damped as by Marquardt."""
    paths, reach = len(model.powers), model.manifold.beamwidths / 3
    damping = 1e-3
    for _ in range(steps):
        likelihood, derivatives = model.likelihood, model.derivatives()
        information = derivatives.information(likelihood.precisions)
        score = derivatives.score(likelihood.excess)
        if likelihood.noise <= NOISE_FLOOR and score[-1] < 0:
            score[-1] = information[-1, :-1] = information[:-1, -1] = 0
        for _ in range(5):
            step = solve(information, score, damping)
            shift = step[paths:-1].reshape(model.coordinates.shape)
            trial = model.moved(
                model.coordinates + np.clip(shift, -reach, reach),
                model.powers * np.clip(1 + step[:paths], 0.1, 10),
                max(likelihood.noise + step[-1], likelihood.noise / 10),
            )
            if trial.likelihood.cost < likelihood.cost:
                break
            damping = max(10 * damping, 0.1)
        else:
            break
        model, damping = trial, damping / 5
        if model.effective_bins * (likelihood.cost - model.likelihood.cost) < 0.05:
            break
    return model


def prune(model: IndependentPaths, nats: float) -> IndependentPaths:
    """Remove, one by one, the paths that gain less than `nats`."""
    while len(model.powers):
        likelihood, bins = model.likelihood, model.effective_bins
        expected, seen = likelihood.along(likelihood.factor)
        left = np.maximum(1 - expected, 1e-12)
        losses = bins * (seen / left + np.log(left)).sum(axis=0)
        weakest = int(losses.argmin())
        if losses[weakest] < nats:
            keep = np.arange(len(losses)) != weakest
            model = model.moved(model.coordinates[:, keep], model.powers[keep], likelihood.noise)
        else:
            break
    return model


def simplify(model: IndependentPaths) -> IndependentPaths:
    """Remove each path that the others, once refitted, make up for to within its penalty."""
    nats = path_nats(model.manifold)
    while paths := len(model.powers):
        likelihood, bins = model.likelihood, model.effective_bins
        expected, seen = likelihood.along(likelihood.factor)
        left = np.maximum(1 - expected, 1e-12)
        losses = bins * (seen / left + np.log(left)).sum(axis=0)
        weakest = int(losses.argmin())
        if losses[weakest] < nats:
            keep = np.arange(paths) != weakest
            model = refine(
                model.moved(model.coordinates[:, keep], model.powers[keep], likelihood.noise), 1
            )
            continue
        information = model.derivatives().information(likelihood.precisions)
        covariance = solve(information, np.eye(len(information)), 1e-9)
        walds = bins / (2 * np.diag(covariance)[:paths])
        responses = model.manifold.responses(model.coordinates)
        overlaps = np.abs(adjoint(responses) @ responses) / len(responses) - np.eye(paths)
        walds[overlaps.max(axis=1) < 0.3] = np.inf
        weakest = int(walds.argmin())
        if walds[weakest] > nats:
            break
        heir = int(overlaps[weakest].argmax())
        powers, coordinates = model.powers.copy(), model.coordinates.copy()
        powers[heir] += powers[weakest]
        offset = coordinates[:, weakest] - coordinates[:, heir]
        if (np.abs(offset) < model.manifold.beamwidths[:, 0]).all():
            coordinates[:, heir] += offset * powers[weakest] / powers[heir]
        keep = np.arange(paths) != weakest
        trial = refine(model.moved(coordinates[:, keep], powers[keep], likelihood.noise), 4)
        if trial.advantage(model) < 0:
            break
        model = trial
    return refine(model, 6)
