"""Fisher information and score, for parameters that each change R by c v wᴴ + c* w vᴴ."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import ComplexArray, FloatArray, IntArray, adjoint
from estimators.auto.likelihood import inner

# Frames are taken in blocks, so that no intermediate array has more entries than this.
_BLOCK_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class Derivatives:
    """∂R/∂θ_a = c_a v_a w_aᴴ + c_a* w_a v_aᴴ for each parameter a. The noise power follows, last.

    Attributes:
        images: W_t times every vector that serves as a v or a w, (frames, chains, vectors).
        left: Which vector is v_a, (parameters,).
        right: Which vector is w_a.
        scales: c_a.
    """

    images: ComplexArray
    left: IntArray
    right: IntArray
    scales: ComplexArray

    def information(self, precisions: ComplexArray) -> FloatArray:
        """J_ab = Σ_t tr(C_t⁻¹ ∂_a C_t C_t⁻¹ ∂_b C_t) for one bin (Slepian and Bangs)."""
        left, right, scales = self.left, self.right, self.scales
        count = len(scales)
        weighted = precisions @ self.images
        crossed, parallel = np.zeros((2, count, count), dtype=np.complex128)
        block = max(1, _BLOCK_ENTRIES // max(count, 1) ** 2)
        for start in range(0, len(weighted), block):
            frames = slice(start, start + block)
            grams = (adjoint(self.images[frames]) @ weighted[frames]).transpose(1, 2, 0).copy()
            mixed = grams[right[:, None], left]
            crossed += np.einsum("abt,bat->ab", mixed, mixed)
            parallel += np.vecdot(grams[left[:, None], left], grams[right[:, None], right])
        information = np.empty((count + 1, count + 1))
        information[:-1, :-1] = (
            2 * (scales[:, None] * (crossed * scales + parallel * scales.conj())).real
        )
        information[-1, :-1] = information[:-1, -1] = self._traces(weighted, weighted)
        information[-1, -1] = np.vdot(precisions, precisions).real
        return information

    def score(self, excess: ComplexArray) -> FloatArray:
        """−∂cost/∂θ_a = Σ_t tr(E_t ∂_a C_t)."""
        traces = self._traces(self.images, excess @ self.images)
        return np.append(traces, np.einsum("tmm->", excess).real)

    def frame_scores(self, excess: ComplexArray) -> FloatArray:
        """The terms of `score`, (frames, parameters)."""
        pulled = (excess @ self.images)[:, :, self.left]
        traces = (self.images[:, :, self.right].conj() * pulled).sum(axis=1)
        return np.column_stack([2 * (self.scales * traces).real, np.einsum("tmm->t", excess).real])

    def _traces(self, first: ComplexArray, second: ComplexArray) -> FloatArray:
        return 2 * (self.scales * inner(first, second)[self.right, self.left]).real


def independent_derivatives(images: ComplexArray, powers: FloatArray) -> Derivatives:
    """The derivatives of R = Σ_l p_l a_l a_lᴴ by each log p_l, then by each coordinate.

    Args:
        images: W_t times the responses a_l, then times their slopes along each axis in turn.
        powers: p_l, (paths,).
    """
    paths = len(powers)
    left = np.arange(images.shape[2])
    right = left % max(paths, 1)
    scales = (np.where(left < paths, 0.5, 1.0) * powers[right]).astype(np.complex128)
    return Derivatives(images, left, right, scales)


def solve(information: FloatArray, score: FloatArray, damping: float) -> FloatArray:
    """(J + damping · diag J)⁻¹ score, for a score of shape (parameters,) or (parameters, n)."""
    scales = 1 / np.sqrt(np.maximum(np.diag(information), 1e-30))
    balanced = information * scales * scales[:, None] + damping * np.eye(len(scales))
    return (np.linalg.solve(balanced, (score.T * scales).T).T * scales).T
