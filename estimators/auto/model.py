"""What every model of R offers, and the rule that decides between two of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import ComplexArray, FloatArray
from estimators.auto.likelihood import Likelihood, Observations
from estimators.geometry import Path


@dataclass(frozen=True)
class Description:
    """A model as the user sees it. The fields are those of `Fit`."""

    model: str
    rank: int
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A model of R, fitted to some frames.

    Attributes:
        likelihood: F, σ² and the cost that they reach.
    """

    likelihood: Likelihood

    @property
    @abstractmethod
    def parameters(self) -> float:
        """How many real numbers were fitted."""

    @property
    @abstractmethod
    def penalty(self) -> float:
        """The log-likelihood, in nats, that the model must gain to be worth its freedom."""

    @abstractmethod
    def follow(self, frames: Observations) -> Self:
        """The model, carried over to a window that has moved on a little, and improved."""

    @abstractmethod
    def describe(self) -> Description: ...

    @property
    def factor(self) -> ComplexArray:
        """The estimate of F, in the frames' scale. It may have no columns."""
        return self.likelihood.factor

    @property
    def noise(self) -> float:
        """The estimate of σ², in the frames' scale."""
        return self.likelihood.noise

    @property
    def effective_bins(self) -> float:
        return self.likelihood.effective_bins(self.parameters)

    @cached_property
    def evidence(self) -> FloatArray:
        """The nats that would be lost without each column of F, were nothing else to move."""
        expected, seen = self.likelihood.along(self.likelihood.factor)
        rest = np.maximum(1 - expected, 1e-12)
        return self.effective_bins * (seen / rest + np.log(rest)).sum(axis=0)

    def advantage(self, rival: "Model") -> float:
        """By how many nats this model beats `rival` on the same frames, penalties included.

        The scatter of the frames is judged about the closer fit: about the other, it includes
        the very signal in question.
        """
        bins = max(self.effective_bins, rival.effective_bins)
        return bins * (rival.likelihood.cost - self.likelihood.cost) + rival.penalty - self.penalty
