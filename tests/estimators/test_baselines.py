import numpy as np
import pytest
from scipy.linalg import khatri_rao

import estimators
from drivers.front_end import wiring
from estimators import baselines
from estimators.arrays import complex_normal
from estimators.beam_sweep import beam_sweep, sweep_combiner
from estimators.precoding import random_phases
from estimators.sensing import Dictionary
from estimators.whitening import measure

LINE = estimators.line_positions(16)
ATOMS = estimators.dictionary(LINE)
DICTIONARY = Dictionary(ATOMS, 16)


@pytest.fixture
def frames(rng):
    combiners = random_phases(rng, 6, 4, 16)
    signals = ATOMS[:, [5, 30, 47]] @ complex_normal(rng, 6, 3, 5)
    return combiners, combiners @ (signals + 0.3 * complex_normal(rng, 6, 16, 5))


def test_diagonal_omp_is_omp_on_the_explicit_khatri_rao_product(frames):
    combiners, samples = estimators.whiten(*frames)
    matrix = np.vstack([khatri_rao(phi.conj(), phi) for phi in combiners @ ATOMS])
    target = np.concatenate([(y @ y.conj().T / 5).ravel(order="F") for y in samples])
    support, residual = [], target
    for _ in range(5):
        support.append(np.abs(matrix.conj().T @ residual).argmax())
        powers = np.linalg.pinv(matrix[:, support]) @ target
        residual = target - matrix[:, support] @ powers
    found = baselines.diagonal_omp(measure(*frames), DICTIONARY, 5)
    assert found.support.tolist() == support
    expected = ATOMS[:, support] * np.maximum(powers.real, 0) @ ATOMS[:, support].conj().T
    np.testing.assert_allclose(found.covariance, expected, atol=1e-9)


def test_direct_comp_is_the_mean_of_comp_on_each_frame(frames):
    each = [estimators.comp(w, y.T, ATOMS, 3).covariance for w, y in zip(*frames, strict=True)]
    found = baselines.direct_comp(measure(*frames), DICTIONARY, 3)
    np.testing.assert_allclose(found.covariance, np.mean(each, axis=0), atol=1e-9)


def test_direct_dcomp_is_the_mean_of_dcomp_on_each_subcarrier(frames):
    combiners, samples = frames
    each = [estimators.dcomp(combiners, samples[:, :, k], ATOMS, 3).covariance for k in range(5)]
    found = baselines.direct_dcomp(*estimators.whiten(*frames), DICTIONARY, 3)
    np.testing.assert_allclose(found.covariance, np.mean(each, axis=0), atol=1e-9)


def sweep(signal, positions, wired, frames, paths):
    combiners = np.array([sweep_combiner(positions, wired, frame) for frame in range(frames)])
    atoms = Dictionary(estimators.dictionary(positions), len(positions))
    return beam_sweep(measure(combiners, combiners @ signal), atoms, paths)


@pytest.mark.parametrize("subarrays", [False, True])
@pytest.mark.parametrize("frames", [11, 16, 50])
def test_a_sweep_finds_one_path_and_its_power_at_any_angle(subarrays, frames):
    for atom in range(0, 64, 5):
        found = sweep(3 * ATOMS[:, atom], LINE, wiring(16, 2, subarrays), frames, 1)
        assert found.support.tolist() == [atom]
        assert found.powers == pytest.approx([9])


def test_a_sweep_takes_a_weaker_path_before_the_shoulder_of_a_stronger_one():
    found = sweep(ATOMS[:, [12, 44]] * [1, 0.5], LINE, wiring(16, 2, True), 32, 2)
    assert found.support.tolist() == [12, 44]


def test_a_sweep_covers_elevation_on_a_planar_array():
    plane = 0.5 * np.column_stack(np.divmod(np.arange(16), 4))
    for atom in (20, 130, 240):
        signal = estimators.dictionary(plane)[:, atom]
        assert sweep(signal, plane, wiring(16, 2, True), 32, 1).support.tolist() == [atom]


def test_the_first_frames_of_a_sweep_are_the_dft_codebook():
    beams = np.vstack([sweep_combiner(LINE, wiring(16, 4, False), frame) for frame in range(4)])
    np.testing.assert_allclose(beams @ beams.conj().T, 16 * np.eye(16), atol=1e-6)
