"""Which paths `estimate` names, and when it names none."""

import numpy as np
import pytest

from estimators import direction_grid, estimate, line_positions, nmse_db, steering
from estimators.arrays import complex_normal
from estimators.precoding import random_phases
from tests.estimators.auto.frames import LINE, angles, fading, observe, static

_TURNS = np.linspace(0, 2 * np.pi, 16, endpoint=False)
RING = np.column_stack([np.sin(_TURNS), 0 * _TURNS, np.cos(_TURNS)])
PLANE = 0.5 * np.indices((4, 4)).reshape(2, -1).T
CLOUD = np.random.default_rng(1).uniform(0, 1.5, (16, 3))


def test_paths_come_strongest_first_with_their_powers_and_the_noise(rng):
    found = estimate(*observe(rng, fading([-33.3, 12.7], [0.1, 1]), 128, bins=16), LINE)
    assert (found.model, found.rank, found.frames_used) == ("independent paths", 2, 128)
    assert angles(found) == pytest.approx([12.7, -33.3], abs=0.2)
    assert [path.power_db for path in found.paths] == pytest.approx([0, -10], abs=0.5)
    assert found.paths[0].elevation_deg is None
    assert found.noise_power == pytest.approx(0.1, rel=0.1)


def test_there_can_be_more_paths_than_chains(rng):
    truth = [-50, -20, 5, 30, 60]
    found = estimate(*observe(rng, fading(truth), 128, chains=2, bins=32), LINE)
    assert sorted(angles(found)) == pytest.approx(truth, abs=1)


@pytest.mark.parametrize("frames", [6, 64])
def test_coherent_multipath_is_resolved(rng, frames):
    factor = static([-35, 5, 40], [1, 0.7j, -0.5])
    found = estimate(*observe(rng, factor, frames, bins=64), LINE)
    assert found.rank == 1
    assert angles(found) == pytest.approx([-35, 5, 40], abs=0.7)


def test_coherent_multipath_is_resolved_despite_small_element_errors(rng):
    errors = np.exp(1j * np.radians(4) * rng.standard_normal((16, 1)))
    found = estimate(*observe(rng, errors * static([-35, 20], [1, 0.6j]), 64, bins=64), LINE)
    for path, truth in zip(found.paths, [-35, 20], strict=True):
        assert abs(path.angle_deg - truth) < 4 * path.standard_error_deg < 3


@pytest.mark.parametrize("factor", [static([-35, 20], [1, 0.6j]), fading([-35, 20])])
def test_an_uncalibrated_array_gives_no_angles(rng, factor):
    for _ in range(4):
        found = estimate(*observe(rng, random_phases(rng, 16, 1) * factor, 48, bins=16), LINE)
        assert found.rank >= 1
        assert found.paths == ()


@pytest.mark.parametrize(("chains", "bins"), [(2, 1), (4, 32)])
def test_noise_alone_has_no_paths(rng, chains, bins):
    for _ in range(10):
        frames = observe(rng, np.zeros((16, 1)), 64, chains=chains, bins=bins, noise_power=1)
        assert estimate(*frames, LINE).paths == ()


@pytest.mark.parametrize(
    ("positions", "azimuths", "elevations"),
    [(PLANE, [25, -40], [-15, 30]), (CLOUD, [130, -20], [10, -35]), (RING, [150, -60], None)],
    ids=["plane", "cloud", "ring"],
)
def test_other_geometries_give_their_directions(rng, positions, azimuths, elevations):
    factor = steering(positions, azimuths, elevations or 0) * [1, 0.6]
    found = estimate(*observe(rng, factor, 64, bins=16), positions)
    assert angles(found) == pytest.approx(azimuths, abs=1)
    found_elevations = [path.elevation_deg for path in found.paths]
    assert found_elevations == (pytest.approx(elevations, abs=1) if elevations else [None, None])


def test_the_most_central_grating_lobe_is_named(rng):
    positions = line_positions(16, 1.0)
    found = estimate(*observe(rng, fading([50], 1, positions), 32, bins=8), positions)
    assert angles(found) == pytest.approx([np.degrees(np.arcsin(np.sin(np.radians(50)) - 1))], 0.01)


def test_a_path_at_endfire_has_a_wide_but_finite_error(rng):
    (path,) = estimate(*observe(rng, fading([90]), 32), LINE).paths
    assert abs(path.angle_deg) > 85
    assert 0.3 < path.standard_error_deg < 5


@pytest.mark.parametrize("error", [1e-6, 3e-3])
@pytest.mark.parametrize("rows", [1, 4])
def test_a_survey_s_errors_give_an_array_neither_height_nor_depth(rng, rows, error):
    points = np.array([[x / 2, y / 2, 0] for y in range(rows) for x in range(8)])
    combiners, samples = observe(rng, fading([20.0, -35.0], [1, 0.5], points), 64, bins=8)
    surveyed = points + error * rng.standard_normal(points.shape)
    found = estimate(combiners, samples, surveyed)
    assert angles(found) == pytest.approx([20, -35], abs=0.5)
    assert (direction_grid(surveyed).elevations_deg is None) == (rows == 1)


def test_a_few_snapshots_played_again_and_again_give_their_own_covariance(rng):
    snapshots = fading([20.0, -35.0]) @ complex_normal(rng, 2, 3) + 0.03 * complex_normal(
        rng, 16, 3
    )
    combiners = random_phases(rng, 63, 4, 16)
    samples = combiners @ np.tile(snapshots.T, (21, 1))[:, :, None]
    found = estimate(combiners, samples, LINE)
    assert nmse_db(found, snapshots @ snapshots.conj().T / 3) < -25
