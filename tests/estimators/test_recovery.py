"""Section IV of the paper, checked numerically."""

import itertools

import numpy as np
import pytest

from estimators import InputError, dictionary, line_positions, recovery, whiten
from estimators.arrays import complex_normal
from estimators.precoding import random_phases
from estimators.pursuit import Residual, pursue
from estimators.sensing import CombinedSensing, Dictionary

N, M, L = 32, 4, 4
ATOMS = dictionary(line_positions(N), N)


def draw(rng, frames):
    """Whitened combiners, gains and a support."""
    combiners, _ = whiten(random_phases(rng, frames, M, N), np.ones((frames, M)))
    return combiners, complex_normal(rng, frames, L), rng.choice(N, L, replace=False)


@pytest.mark.parametrize(
    ("rho", "residual"),
    [(recovery.rho_dsomp, Residual.SAMPLES), (recovery.rho_dcomp, Residual.COVARIANCE)],
    ids=["theorem 1", "theorem 3"],
)
def test_the_estimator_picks_a_true_path_exactly_when_rho_is_below_one(rng, rho, residual):
    outcomes = []
    for frames, found, _ in itertools.product((1, 3, 16), range(L), range(15)):
        combiners, gains, support = draw(rng, frames)
        samples = combiners @ (gains @ ATOMS[:, support].T)[:, :, None]
        sensing = CombinedSensing(combiners, Dictionary(ATOMS, N))
        chosen = pursue(sensing, samples, found + 1, residual, known=support[:found]).support[-1]
        outcomes.append(chosen in support)
        assert (rho(combiners @ ATOMS, gains, support, found) < 1) == outcomes[-1]
    assert 0.2 < np.mean(outcomes) < 0.8


@pytest.mark.parametrize("found", range(L))
def test_rho_equals_the_printed_quadratic_forms(rng, found):
    combiners, gains, support = draw(rng, 20)
    dsomp, dcomp = np.zeros((2, N))
    for phi, g in zip(combiners @ ATOMS, gains, strict=True):
        p = phi[:, support[:found]] @ np.linalg.pinv(phi[:, support[:found]])
        s = np.outer(phi[:, support] @ g, (phi[:, support] @ g).conj())
        dsomp += np.diag(phi.conj().T @ (np.eye(M) - p) @ s @ (np.eye(M) - p) @ phi).real
        dcomp += np.diag(phi.conj().T @ (s - p @ s @ p) @ phi).real
    for rho, scores in ((recovery.rho_dsomp, dsomp), (recovery.rho_dcomp, dcomp)):
        expected = np.delete(scores, support).max() / scores[support[found:]].max()
        assert rho(combiners @ ATOMS, gains, support, found) == pytest.approx(expected)


def test_a_step_whose_true_atoms_all_score_below_zero_is_not_called_a_success():
    # With y = φ_0 − φ_1 / 2 and φ_0 found, φ_1 scores 0 − 1/4 and φ_2 scores 1/4.
    sensing = np.array([[1, 1, 0], [0, 1, 1]])
    assert recovery.rho_dcomp(sensing, [[1, -0.5]], [0, 1], found=1) == np.inf


def test_proposition_1_somp_converges_to_a_limit_that_ignores_the_gains(rng):
    combiners, _, support = draw(rng, 1)
    phi = combiners[0] @ ATOMS
    psi = phi - phi[:, support[:1]] @ np.linalg.pinv(phi[:, support[:1]]) @ phi
    scores = np.sum(np.abs(psi.conj().T @ psi[:, support[1:]]) ** 2, axis=1)
    limit = np.delete(scores, support).max() / scores[support[1:]].max()
    assert recovery.rho_somp_limit(phi, support, 1) == pytest.approx(limit)
    for gains in (complex_normal(rng, 20_000, L), rng.choice([-1, 1], (20_000, L))):
        assert recovery.rho_somp(phi, gains, support, 1) == pytest.approx(limit, rel=0.03)


def test_more_snapshots_do_not_help_the_last_step_of_somp(rng):
    combiners, gains, support = draw(rng, 1)
    phi = combiners[0] @ ATOMS
    limit = recovery.rho_somp_limit(phi, support, L - 1)
    assert recovery.rho_omp(phi, gains[0], support, L - 1) == pytest.approx(limit)


@pytest.fixture(scope="module")
def long_run():
    combiners, gains, support = draw(np.random.default_rng(0), 20_000)
    return combiners @ ATOMS, gains, support


@pytest.mark.parametrize("found", range(L))
def test_theorems_2_and_4_dcomp_is_below_dsomp_which_is_below_the_bound(long_run, found):
    dsomp, dcomp = recovery.rho_dsomp(*long_run, found), recovery.rho_dcomp(*long_run, found)
    assert dsomp == pytest.approx(recovery.rho_dsomp_limit(N, M, L, found), rel=0.08)
    assert dsomp < recovery.rho_dsomp_bound(N, M, L, found)
    assert dcomp < dsomp if found else dcomp == dsomp


def test_the_bound_of_theorem_2_is_as_printed_and_never_above_one():
    for found, paths, chains, antennas in itertools.combinations_with_replacement(range(12), 4):
        if found < paths and chains < antennas:
            excess = chains - antennas + (chains - found) * (antennas - found - 1)
            printed = 1 / (1 + excess / ((antennas - chains) * (paths - found)))
            bound = recovery.rho_dsomp_bound(antennas, chains, paths, found)
            assert bound == pytest.approx(printed)
            assert bound <= 1
    assert recovery.rho_dsomp_bound(8, 8, 4) == 0


@pytest.mark.parametrize("found", range(L))
def test_proposition_2_a_varying_baseband_combiner_changes_nothing(rng, found):
    combiners, _, support = draw(rng, 1)
    phi, gains = combiners[0] @ ATOMS, complex_normal(rng, 30, L)
    rotated = np.linalg.qr(complex_normal(rng, 30, M, M))[0] @ phi
    fixed = recovery.rho_somp(phi, gains, support, found)
    assert recovery.rho_dsomp(rotated, gains, support, found) == pytest.approx(fixed)


def test_an_equiangular_tight_frame_meets_the_welch_bound():
    # Rows 1, 2 and 4 of the 7-point DFT are a difference set.
    frame = np.fft.fft(np.eye(7))[[1, 2, 4]] * np.arange(1, 8)
    assert recovery.mutual_coherence(frame) == pytest.approx(np.sqrt(2) / 3)
    assert recovery.welch_bound(3, 7) == pytest.approx(np.sqrt(2) / 3)


def test_random_phases_stay_above_the_welch_bound(rng):
    coherences = [recovery.mutual_coherence(phi) for phi in draw(rng, 20)[0] @ ATOMS]
    assert recovery.welch_bound(M, N) < min(coherences) <= max(coherences) <= 1


@pytest.mark.parametrize(
    ("support", "found", "words"),
    [
        ([0, 0, 1, 2], 0, "distinct"),
        ([0, 1, 2, N], 0, "from 0 to 31"),
        ([0.0, 1.0, 2.0, 3.0], 0, "whole numbers"),
        ([0, 1, 2], 0, "shapes"),
        ([0, 1, 2, 3], 4, "found must"),
    ],
)
def test_a_bad_support_is_refused(rng, support, found, words):
    combiners, gains, _ = draw(rng, 2)
    with pytest.raises(InputError, match=words):
        recovery.rho_dsomp(combiners @ ATOMS, gains, support, found)
