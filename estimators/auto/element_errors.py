"""Independent paths seen through unknown element errors: R = D A diag(p) Aᴴ Dᴴ.

D = diag(exp(e)). The real parts of e are gain errors in nepers, and the imaginary parts are phase
errors in radians. Each has a Gaussian prior whose variance is estimated too, so the model ranges
from a calibrated array to one with arbitrary phases, at 2N parameters however many paths it has.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import ComplexArray, FloatArray
from estimators.auto import independent
from estimators.auto.independent import IndependentPaths
from estimators.auto.likelihood import Likelihood, Observations
from estimators.auto.manifold import Manifold
from estimators.auto.model import Description, Model
from estimators.auto.quasi_newton import Point, minimise
from estimators.auto.resolve import plane_waves

# With larger phase errors than this (rms), the directions mean nothing.
_USABLE_PHASE_RAD = np.radians(20)
# The price of the two prior variances, which keeps this model from winning on a perfect array.
_PRIOR_NATS = 8.0
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class ElementErrors(Model):
    """Paths, and the errors of the elements that receive them.

    Attributes:
        paths: Fitted to frames whose combiners are W_t D.
        errors: e, (antennas,).
        variances: Of the gain errors and of the phase errors.
        freedom: How many of the 2N numbers in e the frames determine, rather than the prior.
    """

    paths: IndependentPaths
    errors: ComplexArray
    variances: FloatArray
    freedom: float

    @property
    def parameters(self) -> float:
        return self.paths.parameters + self.freedom

    @property
    def penalty(self) -> float:
        # Akaike's penalty, with the correction for few observations.
        spare = max(1 - self.parameters / self.likelihood.frames.observations, 0.1)
        return self.paths.penalty + self.freedom / spare + _PRIOR_NATS

    @property
    def factor(self) -> ComplexArray:
        return np.exp(self.errors)[:, None] * self.paths.factor

    def follow(self, frames: Observations) -> "ElementErrors":
        return _alternate(frames, self.paths.follow(_through(frames, self.errors)), self.errors)

    def describe(self) -> Description:
        sure, name = self.paths.sure, "paths with element errors"
        if not sure.count:
            return self.paths.describe()
        if self.variances[1] > _USABLE_PHASE_RAD**2:
            # D may have absorbed coherent multipath on a good array.
            factor = self.likelihood.factor * np.sqrt(self.likelihood.frames.power)
            return Description(name, sure.count, plane_waves(factor, sure.manifold))
        # The part of the phase errors that grows across the array looks just like a turn.
        slopes = sure.manifold.with_slopes(sure.coordinates)[:, sure.count :]
        turns = self.variances[1] / np.maximum((np.abs(slopes) ** 2).sum(axis=0), 1e-12)
        gain = np.exp(2 * self.errors.real).mean() * self.likelihood.frames.power
        covariance = sure.coordinate_errors + np.diag(turns)
        return Description(
            name, sure.count, sure.manifold.paths(sure.coordinates, gain * sure.powers, covariance)
        )


def from_paths(paths: IndependentPaths, rival: Model) -> ElementErrors | None:
    """Start from a perfect array. None if the frames show no sign of errors."""
    frames = paths.likelihood.frames
    errors = np.zeros(frames.antennas, dtype=np.complex128)
    if not paths.count:
        return None
    variances, noise = _variances(paths.likelihood, errors, paths.effective_bins)
    if variances.max() < noise * np.sqrt(2 / frames.antennas):
        return None
    return _search(paths, errors, rival)


def from_signal(manifold: Manifold, rival: Model) -> ElementErrors:
    """Start from errors that turn the rival's strongest signal into the nearest plane wave."""
    frames, signal = rival.likelihood.frames, rival.factor[:, 0]
    nearest = manifold.peaks(np.abs(signal.conj() @ manifold.dictionary.responses), 1)
    relative = signal * manifold.responses(nearest)[:, 0].conj()
    errors = 1j * np.angle(relative * relative.sum().conj())
    return _search(independent.search(_through(frames, errors), manifold), errors, rival)


def _search(paths: IndependentPaths, errors: ComplexArray, rival: Model) -> ElementErrors:
    """Alternate until it converges, or gains too slowly ever to catch the rival."""
    frames = rival.likelihood.frames
    model = _alternate(frames, paths, errors)
    for _ in range(_ROUNDS):
        model, cost = model.follow(frames), model.likelihood.cost
        gain = model.effective_bins * (cost - model.likelihood.cost)
        # Part of a low-rank rival's lead is overfitting.
        deficit = rival.advantage(model) - 2 * rival.parameters
        if gain < max(1 + model.freedom / 50, deficit / _ROUNDS):
            break
    return model


def _through(frames: Observations, errors: ComplexArray) -> Observations:
    return replace(frames, combiners=frames.combiners * np.exp(errors))


def _alternate(
    frames: Observations, paths: IndependentPaths, errors: ComplexArray
) -> ElementErrors:
    """Improve e with the paths held still."""
    ideal, noise, bins = paths.likelihood.factor, paths.likelihood.noise, paths.effective_bins
    start = Likelihood(frames, np.exp(errors)[:, None] * ideal, noise)
    variances, uncertainty = _variances(start, errors, bins)
    variances = np.maximum(variances, uncertainty / 100)
    ridges, curvature = 1 / (bins * variances), 1 / (bins * uncertainty)

    def objective(position: ComplexArray) -> Point:
        likelihood = Likelihood(frames, np.exp(position)[:, None] * ideal, noise)
        prior = _by_part(position, ridges)
        return Point(
            position,
            likelihood,
            likelihood.cost + float(np.vdot(position, prior).real) / 2,
            _gradient(likelihood) + prior,
            lambda gradient: _by_part(gradient, 1 / (curvature + ridges)),
        )

    reached = minimise(objective, errors, 4, 0.3 / bins)
    errors = reached.position
    moved = _through(frames, errors)
    paths = independent.place(moved, paths.manifold, paths.coordinates, paths.powers, noise)
    freedom = frames.antennas * float((variances / (variances + uncertainty)).sum())
    return ElementErrors(reached.likelihood, paths, errors, variances, freedom)


def _variances(
    likelihood: Likelihood, errors: ComplexArray, bins: float
) -> tuple[FloatArray, float]:
    """The variances of Re e and Im e, and that with which the frames measure one such number.

    One Newton step without the prior gives e plus noise of a known variance, which is taken off.
    """
    frames, factor = likelihood.frames, likelihood.factor
    spread = np.vdot(factor, factor @ likelihood.latent_precision).real / frames.antennas
    curvature = max(2 * likelihood.antenna_precision * spread, 1e-6)
    free = errors - _gradient(likelihood) / curvature
    uncertainty = float(1 / (bins * curvature))
    return np.array([free.real.var(), free.imag.var()]) - uncertainty, uncertainty


def _gradient(likelihood: Likelihood) -> ComplexArray:
    """Of the cost, by e."""
    return -2 * np.vecdot(likelihood.factor, likelihood.pull)


def _by_part(values: ComplexArray, scales: FloatArray) -> ComplexArray:
    return scales[0] * values.real + 1j * scales[1] * values.imag
