"""The cases of docs/auto.md, with fewer draws, against the floors that the project set."""

import numpy as np
import pytest

from estimators import Covariance, efficiency, estimate, line_positions, nmse_db
from estimators.arrays import complex_normal
from estimators.precoding import random_phases
from examples.auto_accuracy import CASES, PHASER, PLANE, accuracy, angle_accuracy
from tests.estimators.auto.frames import fading, observe


@pytest.mark.parametrize(
    ("name", "draws", "least_eta", "most_db"),
    [
        ("N 64, M 8, 8 paths, T 32", 15, 0.975, -9),
        ("Wideband, K 128, 0 dB, T 8", 10, 0.96, -4),
        ("N 64, M 4, 8 paths, T 256", 8, 0.98, -12),
        ("Phaser, 3 fading paths, T 64", 40, 0.97, -10),
        ("Phaser, tone, 40° errors, T 16", 10, 0.99, -18),
        ("N 64, tone, 3 static paths, T 6", 5, 0.98, -15),
        ("N 64, 4 paths, 40° errors, T 64", 4, 0.9, -8),
    ],
)
def test_simulated_cases_reach_their_floors(name, draws, least_eta, most_db):
    eta, error_db = accuracy(CASES[name], draws)
    assert eta >= least_eta
    assert error_db <= most_db


@pytest.mark.parametrize(
    ("name", "draws", "least_eta", "most_db"),
    [("Radar, T 64", 8, 0.98, -16), ("Leuven, T 64", 2, 0.99, -20), ("CDL-A, T 51", 3, 0.97, -12)],
)
def test_recordings_reach_their_floors(shared_data, name, draws, least_eta, most_db):
    eta, error_db = accuracy(CASES[name], draws, shared_data)
    assert eta >= least_eta
    assert error_db <= most_db


@pytest.mark.parametrize("angles_deg", [(12.3,), (-20.2, 31.0)])
def test_angles_are_near_the_bound_with_honest_errors(angles_deg):
    ratio, claim, right = angle_accuracy(PHASER, 2, angles_deg, 60)
    assert ratio < 1.3
    assert 0.7 < claim < 1.4
    assert right >= 0.9


def test_sources_in_the_near_field_of_a_plane_are_fitted(rng):
    sources = np.array([[0.0, 1.0, 4.0], [5.0, 0.0, 3.0]])
    distances = np.linalg.norm(np.pad(PLANE, ((0, 0), (0, 1)))[:, None] - sources, axis=2)
    factor = np.exp(-2j * np.pi * distances) * 4 / distances
    found = estimate(*observe(rng, factor, 48, chains=8, bins=16), PLANE)
    assert nmse_db(found, Covariance(factor)) < -15


def test_bins_that_repeat_one_snapshot_count_as_one(rng):
    factor = fading([-40, -5, 20, 50], 0.25, line_positions(32))
    combiners, samples = observe(rng, factor, 48)
    found = estimate(combiners, samples * random_phases(rng, 48, 1, 64), line_positions(32))
    assert len(found.paths) == 4
    assert efficiency(found, Covariance(factor), 4) > 0.97


def test_unequal_chain_gains_leave_the_subspace_intact(rng):
    factor = fading([-30, 10], [1, 0.5])
    combiners, samples = observe(rng, factor, 64, bins=16)
    found = estimate(combiners, samples * np.array([[1], [0.8], [1.2], [0.9]]), line_positions(16))
    assert efficiency(found, Covariance(factor), 2) > 0.99


@pytest.mark.parametrize("antennas", [16, 80])
def test_rank_and_noise_are_found_without_geometry(rng, antennas):
    factor = complex_normal(rng, antennas, 3)
    found = estimate(*observe(rng, factor, 96, chains=8, bins=16))
    assert (found.model, found.rank, found.paths) == ("low rank", 3, ())
    assert found.noise_power == pytest.approx(0.1, rel=0.1)
    assert nmse_db(found, Covariance(factor)) < -18
