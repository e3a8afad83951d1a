"""The result of `auto`."""

from dataclasses import dataclass

from estimators.covariance import Covariance
from estimators.geometry import Path


@dataclass(frozen=True, eq=False)
class Fit(Covariance):
    """The signal's covariance, without the receiver's noise, and what was learnt on the way.

    Attributes:
        paths: Strongest first. Empty on noise alone, without positions, and where plane waves
            do not explain the signal, as on an uncalibrated array.
        model: Which model was chosen, in a few words.
        rank: The number of independent signals in that model.
        noise_power: σ² at one antenna, in the samples' units.
        frames_used: How many of the newest frames the fit rests on.
        changed: Whether older frames were left out because the channel changed.
    """

    paths: tuple[Path, ...]
    model: str
    rank: int
    noise_power: float
    frames_used: int
    changed: bool = False
