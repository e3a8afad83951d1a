"""The greedy loop that SOMP, COMP, DSOMP, DCOMP and WB-DCOMP share.

Each picks j = argmax_i Σ_t φ_t,iᴴ V_t φ_t,i, and they differ only in the residual V_t. With S_t
the frame's sample covariance and P_t = Φ_t,S Φ_t,S† the projector on the chosen atoms:

    SOMP, DSOMP             V_t = (I − P_t) S_t (I − P_t)
    COMP, DCOMP, WB-DCOMP   V_t = S_t − P_t S_t P_t

A new atom adds one unit vector q to the range of P_t, so V_t falls by q zᴴ + z qᴴ for some z, and
the scores need only that rank-two correction.

Small arrays keep frames on their last axis, so that NumPy's inner loops run over frames.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import ComplexArray, FloatArray
from estimators.sensing import Sensing

# An atom with less than this share of its length outside the chosen span adds nothing to it.
_INDEPENDENCE = 1e-12
_WELL_APART = 0.03

# (q, S q, P S q, qᴴ S q) → z, with P the projector before q joins it.
Residual = Callable[[ComplexArray, ComplexArray, ComplexArray, FloatArray], ComplexArray]


def sample_residual(
    unit: ComplexArray, image: ComplexArray, projected: ComplexArray, power: FloatArray
) -> ComplexArray:
    """The z for V = (I − P) S (I − P)."""
    return image - projected - unit * (power / 2)


def covariance_residual(
    unit: ComplexArray, image: ComplexArray, projected: ComplexArray, power: FloatArray
) -> ComplexArray:
    """The z for V = S − P S P."""
    return projected + unit * (power / 2)


class Span:
    """Φ_t,S = Q_t R_t for every frame, grown one column at a time by Gram-Schmidt."""

    def __init__(self, frames: int, rows: int, columns: int) -> None:
        self._basis = np.zeros((columns, rows, frames), dtype=np.complex128)
        self._conjugate = np.zeros_like(self._basis)
        self._triangle = np.zeros((columns, columns, frames), dtype=np.complex128)
        self._size = 0

    def add(self, column: ComplexArray) -> ComplexArray:
        """Append a column, (rows, frames), and return its q, which is zero where it is not new."""
        size = self._size
        remainder = np.array(column, order="C")
        length = before = _lengths(remainder)
        for _ in range(2 if size else 0):
            coordinates = self._coordinates(remainder, size)
            remainder -= self._combination(coordinates)
            self._triangle[:size, size] += coordinates
            length = _lengths(remainder)
            # A second pass restores the orthogonality that nearly parallel atoms lose.
            if (length > _WELL_APART * before).all():
                break
        new = length > _INDEPENDENCE * before
        self._triangle[size, size] = length * new
        self._basis[size] = remainder * np.divide(1, length, out=np.zeros_like(length), where=new)
        self._conjugate[size] = self._basis[size].conj()
        self._size += 1
        return self._basis[size]

    def project(self, vectors: ComplexArray, columns: int) -> ComplexArray:
        """P_t v_t, (rows, frames), where P_t projects on the first `columns` columns."""
        return self._combination(self._coordinates(vectors, columns))

    def solve(self, targets: ComplexArray) -> ComplexArray:
        """Φ_t,S† Y_t, (columns, terms, frames), for Y of shape (terms, rows, frames)."""
        right = np.stack([self._coordinates(target, self._size) for target in targets], axis=1)
        diagonal = np.einsum("llt->lt", self._triangle).real
        deficient = (diagonal == 0).any(axis=0)
        reciprocal = 1 / np.where(deficient, 1, diagonal)
        solution = right.copy()
        for row in reversed(range(self._size)):
            solution[row] *= reciprocal[row]
            solution[:row] -= self._triangle[:row, row, None] * solution[row]
        if deficient.any():
            inverses = np.linalg.pinv(self._triangle[..., deficient].transpose(2, 0, 1))
            solution[..., deficient] = np.einsum("tlk,krt->lrt", inverses, right[..., deficient])
        return solution

    def _coordinates(self, vectors: ComplexArray, columns: int) -> ComplexArray:
        return (self._conjugate[:columns] * vectors).sum(axis=1)

    def _combination(self, coordinates: ComplexArray) -> ComplexArray:
        return (self._basis[: len(coordinates)] * coordinates[:, None]).sum(axis=0)


@dataclass(frozen=True)
class Pursuit:
    """The outcome of a pursuit. For a given support, `scores` and `gains` are sums over frames.

    Attributes:
        support: The atoms, in the order chosen.
        scores: Every atom's score at each step, (paths, atoms).
        gains: Σ_t Φ_t,S† S_t (Φ_t,S†)ᴴ, (paths, paths).
    """

    support: list[int]
    scores: FloatArray
    gains: ComplexArray


def pursue(
    sensing: Sensing,
    factors: ComplexArray,
    paths: int,
    residual: Residual,
    *,
    known: Sequence[int] = (),
    known_scores: Mapping[frozenset[int], FloatArray] = {},
    signs: FloatArray | float = 1.0,
) -> Pursuit:
    """Choose `paths` atoms.

    Args:
        sensing: Φ_t.
        factors: Y_t with S_t = Y_t Y_tᴴ, (frames, rows, terms).
        paths: L.
        residual: `sample_residual` or `covariance_residual`.
        known: Atoms to take first, whatever their scores.
        known_scores: Scores that need not be computed, by the set of atoms chosen before them.
        signs: −1 for each frame that is to be subtracted from the sums, +1 otherwise.
    """
    frames, rows, _ = factors.shape
    terms = np.ascontiguousarray(factors.transpose(2, 1, 0))
    conjugate, signed = terms.conj(), terms * signs
    span = Span(frames, rows, paths)
    support: list[int] = []
    if (first := known_scores.get(frozenset())) is None:
        first = sensing.scores(terms.transpose(2, 0, 1), signed.transpose(2, 0, 1))
    scores = [first]
    for step in range(paths):
        support.append(known[step] if step < len(known) else best_atom(scores[step], support))
        unit = span.add(sensing.column(support[-1]).T)
        if frozenset(support) in known_scores:
            scores.append(known_scores[frozenset(support)])
        elif step + 1 < paths:
            image = (signed * (conjugate * unit).sum(axis=1)[:, None]).sum(axis=0)
            power = (unit.conj() * image).real.sum(axis=0)
            other = residual(unit, image, span.project(image, step), power)
            scores.append(scores[step] - 2 * sensing.scores(unit.T[:, None], other.T[:, None]))
    gains = span.solve(terms)
    total = (gains * signs).reshape(paths, -1) @ gains.reshape(paths, -1).conj().T
    return Pursuit(support, np.array(scores), total)


def best_atom(scores: FloatArray, taken: Sequence[int]) -> int:
    """The atom with the highest score. One that was chosen cannot be chosen again."""
    open_scores = scores.copy()
    open_scores[list(taken)] = -np.inf
    return int(open_scores.argmax())


def _lengths(vectors: ComplexArray) -> FloatArray:
    return np.sqrt((vectors * vectors.conj()).sum(axis=0).real)
