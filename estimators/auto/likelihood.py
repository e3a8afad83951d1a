"""The Gaussian likelihood of whitened frames, which every model of `auto` is fitted to.

    cost = Σ_t log det C_t + tr(C_t⁻¹ S_t),    C_t = W_t F Fᴴ W_tᴴ + σ² I,    S_t = Y_t Y_tᴴ

With K independent bins, the negative log-likelihood is K times the cost.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import BoolArray, ComplexArray, FloatArray, adjoint, energy
from estimators.whitening import Measurements

# The least σ², as a share of the mean power. Without it, noiseless frames make C_t singular.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Observations:
    """Whitened frames, scaled to a mean power of one so that no threshold depends on units.

    Attributes:
        combiners: W_t, (frames, chains, antennas).
        factors: Y_t, (frames, chains, terms).
        bins: K.
        power: The mean power that was divided out. Zero if every sample is zero.
    """

    combiners: ComplexArray
    factors: ComplexArray
    bins: int
    power: float

    @classmethod
    def of(cls, measured: Measurements) -> "Observations":
        """Scale the frames, and leave out any chain that gave nothing but zeros."""
        combiners, factors = measured.combiners, measured.factors
        live = factors.any(axis=(0, 2))
        if not live.any():
            return cls(combiners, factors, measured.bins, 0.0)
        if not live.all():
            combiners, factors = combiners[:, live], factors[:, live]
        power = energy(factors) / (len(factors) * int(live.sum()))
        return cls(np.ascontiguousarray(combiners), factors / np.sqrt(power), measured.bins, power)

    def __len__(self) -> int:
        return len(self.combiners)

    def __getitem__(self, frames: slice | BoolArray) -> "Observations":
        """Some of the frames, in the same scale."""
        return Observations(self.combiners[frames], self.factors[frames], self.bins, self.power)

    @property
    def chains(self) -> int:
        return self.combiners.shape[1]

    @property
    def antennas(self) -> int:
        return self.combiners.shape[2]

    @property
    def observations(self) -> int:
        """How many real numbers the S_t hold."""
        terms = self.factors.shape[2]
        return len(self) * (self.chains**2 - max(self.chains - terms, 0) ** 2)

    def combine(self, vectors: ComplexArray) -> ComplexArray:
        """W_t V for every frame, (frames, chains, columns), from V, (antennas, columns)."""
        stacked = self.combiners.reshape(-1, self.antennas) @ vectors
        return stacked.reshape(len(self), self.chains, vectors.shape[1])

    def gather(self, values: ComplexArray) -> ComplexArray:
        """Σ_t W_tᴴ X_t, (antennas, columns), from X_t, (frames, chains, columns)."""
        rows = values.reshape(len(self) * self.chains, values.shape[2])
        return (self.combiners.reshape(-1, self.antennas).T @ rows.conj()).conj()


class Likelihood:
    """The cost at one R = F Fᴴ and σ², and the pieces that its derivatives are made of.

    Attributes:
        images: B_t = W_t F, (frames, chains, columns).
        precisions: C_t⁻¹, (frames, chains, chains).
        weighted: C_t⁻¹ Y_t, (frames, chains, terms).
        traces: tr(C_t⁻¹ S_t), (frames,).
        costs: Each frame's term of the cost, (frames,).
    """

    def __init__(self, frames: Observations, factor: ComplexArray, noise: float) -> None:
        self.frames, self.factor, self.noise = frames, factor, max(noise, NOISE_FLOOR)
        self.images = frames.combine(factor)
        self.precisions, log_determinants = invert(self.images, self.noise)
        self.weighted = self.precisions @ frames.factors
        self.traces: FloatArray = (frames.factors.conj() * self.weighted).real.sum(axis=(1, 2))
        self.costs: FloatArray = log_determinants + self.traces
        self.cost = float(self.costs.sum())

    def on(self, frames: Observations) -> "Likelihood":
        """The same R and σ², in the samples' units, against other frames."""
        ratio = self.frames.power / frames.power
        return Likelihood(frames, self.factor * np.sqrt(ratio), self.noise * ratio)

    @cached_property
    def excess(self) -> ComplexArray:
        """E_t = C_t⁻¹ (S_t − C_t) C_t⁻¹. The cost changes by −Σ_t tr(E_t dC_t)."""
        return self.weighted @ adjoint(self.weighted) - self.precisions

    @cached_property
    def pull(self) -> ComplexArray:
        """Σ_t W_tᴴ E_t B_t, (antennas, columns). The gradient of the cost by F is −2 times it."""
        return self.frames.gather(self.excess @ self.images)

    @cached_property
    def latent_precision(self) -> ComplexArray:
        """Σ_t B_tᴴ C_t⁻¹ B_t, (columns, columns): in how many frames each signal stands clear."""
        return inner(self.images, self.precisions @ self.images)

    @cached_property
    def antenna_precision(self) -> float:
        """The mean of W_tᴴ C_t⁻¹ W_t over frames and along its diagonal."""
        frames = self.frames
        return float(np.einsum("tmm->", self.precisions).real) / (len(frames) * frames.antennas)

    @cached_property
    def misfit(self) -> float:
        """Σ_t ‖C_t^(-1/2) S_t C_t^(-1/2) − I‖², which is about T M² / K if the model holds."""
        products = adjoint(self.frames.factors) @ self.weighted
        return energy(products) + float((self.frames.chains - 2 * self.traces).sum())

    def effective_bins(self, parameters: float) -> float:
        """How many independent bins would scatter the S_t about the fit as widely as they are.

        Real bins are correlated, and a path often fades in all of them together, so this can be
        far below K. It replaces K wherever a gain in likelihood is weighed.
        """
        frames = self.frames
        freedom = len(frames) * frames.chains**2 - parameters
        return float(np.clip(freedom / max(self.misfit, 1e-12), 1, frames.bins))

    def along(self, vectors: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """s = φᴴ C_t⁻¹ φ and q = φᴴ C_t⁻¹ S_t C_t⁻¹ φ, (frames, columns), for φ = W_t v.

        Adding p v vᴴ to R lowers the cost by Σ_t p q / (1 + p s) − log(1 + p s).
        """
        images = self.frames.combine(vectors)
        expected = (images.conj() * (self.precisions @ images)).real.sum(axis=1)
        projections = adjoint(self.weighted) @ images
        return expected, (projections.real**2 + projections.imag**2).sum(axis=1)


def invert(images: ComplexArray, noise: float) -> tuple[ComplexArray, FloatArray]:
    """C_t⁻¹ and log det C_t, for C_t = B_t B_tᴴ + σ² I."""
    _, chains, columns = images.shape
    transposed = adjoint(images)
    thin = columns < 0.7 * chains  # Then Woodbury's identity is the quicker way.
    grams = transposed @ images if thin else images @ transposed
    size = grams.shape[1]
    grams += noise * np.eye(size)
    pivots = np.einsum("tii->ti", np.linalg.cholesky(grams)).real
    log_determinants = 2 * np.log(pivots).sum(axis=1) + (chains - size) * np.log(noise)
    inverses = np.linalg.inv(grams)
    if thin:
        inverses = (np.eye(chains) - images @ inverses @ transposed) / noise
    return inverses, log_determinants


def best_powers(expected: FloatArray, seen: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The best power to add along each vector of `Likelihood.along`, and the fall in the cost."""
    powers = np.zeros(expected.shape[1])
    for _ in range(4):
        weights = 1 / (1 + powers * expected) ** 2
        information = np.maximum((weights * expected**2).sum(axis=0), 1e-30)
        powers = np.maximum((weights * (seen - expected)).sum(axis=0) / information, 0)
    gains = powers * seen / (1 + powers * expected) - np.log1p(powers * expected)
    return powers, gains.sum(axis=0)


def inner(first: ComplexArray, second: ComplexArray) -> ComplexArray:
    """Σ_t first_tᴴ second_t, for arrays of shape (frames, rows, columns)."""
    rows = first.shape[0] * first.shape[1]
    return adjoint(first.reshape(rows, first.shape[2])) @ second.reshape(rows, second.shape[2])
