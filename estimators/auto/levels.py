"""Frames whose level varies, as with bursts, gain steps or a source that moves.

The models take every frame to have one covariance. A frame far louder than the rest then owns the
likelihood, and its scatter hides how much the others know. So where levels vary, the frames are
also fitted under C_t = τ_t (W_t R W_tᴴ + σ² I), by dividing each by its own level τ_t, as in
Tyler's estimator. That fit stands only if it is worth its T further parameters.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import FloatArray
from estimators.auto.fit import Fit, report
from estimators.auto.likelihood import Likelihood, Observations, inner
from estimators.auto.manifold import Manifold
from estimators.auto.selection import Mixture, choose
from estimators.covariance import square_root

_LEAST_FRAMES = 12
# A frame is loud if it has this many times the power that only a tenth of the frames exceed.
_LOUD = 3.0
# Levels are worth a second fit if they scatter by this much, and cause this share of the misfit.
_SCATTER, _SHARE = 0.5, 0.5
# A level that is fitted to chance gains about half a nat.
_NATS_PER_LEVEL = 1.5
# Below this many times the noise, a frame's source may be off.
_QUIET = 1.5
_LEAST_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class Levelled:
    """A fit to frames that were each divided by a level.

    Attributes:
        mixture: The fit.
        levels: τ_t, (frames,), with a mean of one.
    """

    mixture: Mixture
    levels: FloatArray

    def follow(self, frames: Observations) -> "Levelled":
        """Carry the fit over to a window that has moved on a little."""
        levels = _levels(self.mixture.best.likelihood.on(frames))
        return Levelled(self.mixture.follow(_divided(frames, levels)), levels)

    def report(self, *, changed: bool = False) -> Fit:
        """The mean covariance of the frames as they were, in which a loud one counts for more.

        With h = F g, that is F G Fᴴ, where G is the mean of τ_t E[g gᴴ | y_t].
        """
        frames = self.mixture.best.likelihood.frames
        fit = report(self.mixture, frames, changed=changed)
        if not fit.factor.any():
            return fit
        likelihood = Likelihood(frames, fit.factor / np.sqrt(frames.power), self.mixture.best.noise)
        images = likelihood.images
        excess = inner(images * self.levels[:, None, None], likelihood.excess @ images)
        factor = fit.factor @ square_root(np.eye(images.shape[2]) + excess / len(frames))
        gain_db = float(20 * np.log10(np.linalg.norm(factor) / np.linalg.norm(fit.factor)))
        paths = tuple(replace(path, power_db=path.power_db + gain_db) for path in fit.paths)
        return replace(fit, factor=factor, paths=paths)


def search(plain: Mixture, manifold: Manifold | None) -> Levelled | None:
    """The fit with a level for each frame, or None if the `plain` one serves as well."""
    likelihood = plain.best.likelihood
    frames = likelihood.frames
    # With one chain, a frame's level is all that it says.
    if len(frames) < _LEAST_FRAMES or frames.chains < 2:
        return None
    powers = _powers(frames)
    ceiling = _LOUD * np.quantile(powers, 0.9)
    if 0 < ceiling < powers.max():
        # The plain fit has bent to suit the loud frames, so it cannot judge their levels.
        capped = _divided(frames, np.maximum(powers / ceiling, 1))
        likelihood = choose(capped, manifold).best.likelihood.on(frames)
    elif not _levels_vary(likelihood):
        return None
    levels = _levels(likelihood)
    found = Levelled(choose(_divided(frames, levels), manifold), levels)
    return found if _advantage(found, plain) > 0 else None


def _levels_vary(likelihood: Likelihood) -> bool:
    chains = likelihood.frames.chains
    deviations = likelihood.traces / chains - 1
    misfit = chains * deviations @ deviations
    return bool(deviations.std() > _SCATTER and misfit > _SHARE * likelihood.misfit)


def _levels(likelihood: Likelihood) -> FloatArray:
    """The likeliest τ_t is tr(C_t⁻¹ S_t) / M. A frame of little but noise is not amplified."""
    frames = likelihood.frames
    quiet = _powers(frames) < _QUIET * likelihood.noise
    levels = np.maximum(likelihood.traces / frames.chains, np.where(quiet, 1, _LEAST_LEVEL))
    return levels / levels.mean()


def _powers(frames: Observations) -> FloatArray:
    return (np.abs(frames.factors) ** 2).sum(axis=(1, 2)) / frames.chains


def _divided(frames: Observations, levels: FloatArray) -> Observations:
    factors = frames.factors / np.sqrt(levels)[:, None, None]
    power = float(np.mean(np.abs(factors) ** 2)) * factors.shape[2]
    return replace(frames, factors=factors / np.sqrt(power), power=frames.power * power)


def _advantage(found: Levelled, plain: Mixture) -> float:
    """In nats, on the frames as they were."""
    ours, theirs = found.mixture.best, plain.best
    frames = ours.likelihood.frames
    scales = found.levels * frames.power / theirs.likelihood.frames.power
    gain = theirs.likelihood.cost - ours.likelihood.cost - frames.chains * np.log(scales).sum()
    penalty = ours.penalty + _NATS_PER_LEVEL * len(frames) - theirs.penalty
    return float(ours.effective_bins * gain - penalty)
