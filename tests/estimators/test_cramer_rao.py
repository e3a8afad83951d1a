import numpy as np
import pytest

from estimators import InputError, cramer_rao_deg, line_positions, steering
from estimators.precoding import random_phases


def test_one_path_on_a_digital_line_matches_the_closed_form():
    antennas, snapshots, snr, angle_deg = 8, 50, 3.0, 25.0
    by_phase = 6 * (1 + 1 / (antennas * snr)) / (snapshots * snr * antennas * (antennas**2 - 1))
    expected_deg = np.degrees(np.sqrt(by_phase) / (np.pi * np.cos(np.radians(angle_deg))))
    combiners = np.tile(np.eye(antennas), (10, 1, 1))
    bound = cramer_rao_deg(combiners, line_positions(antennas), angle_deg, 6.0, 2.0, bins=5)
    assert bound == pytest.approx([expected_deg])


def test_varying_combiners_on_an_irregular_array_match_numerical_derivatives(rng):
    positions, combiners = rng.uniform(0, 2, (6, 3)), random_phases(rng, 7, 3, 6)
    truth = np.array([-20, 35, 10, -25, 1, 0.4, 0.2])  # Azimuths, elevations, powers, noise.

    def covariances(values):
        responses = steering(positions, values[:2], values[2:4])
        full = responses * values[4:6] @ responses.conj().T + values[6] * np.eye(6)
        return combiners @ full @ combiners.conj().swapaxes(1, 2)

    changes = [covariances(truth + step) - covariances(truth - step) for step in 1e-5 * np.eye(7)]
    slopes = np.linalg.solve(covariances(truth), np.array(changes) / 2e-5)
    expected = np.sqrt(np.diag(np.linalg.inv(np.einsum("atij,btji->ab", slopes, slopes).real)))
    bound = cramer_rao_deg(combiners, positions, [-20, 35], [1, 0.4], 0.2, elevations_deg=[10, -25])
    assert bound == pytest.approx(expected[:2], rel=1e-5)


def test_an_angle_that_the_frames_cannot_determine_has_no_finite_bound(rng):
    assert cramer_rao_deg(random_phases(rng, 1, 1, 8), line_positions(8), 10, 1, 0.1) == [np.inf]


@pytest.mark.parametrize(
    ("antennas", "powers", "noise_power", "message"),
    [(4, 1, 1, "each position"), (8, [1, 1, 1], 1, "2 angles"), (8, -3, 1, "dB"), (8, 1, 0, "pos")],
)
def test_bad_arguments_are_named(rng, antennas, powers, noise_power, message):
    with pytest.raises(InputError, match=message):
        cramer_rao_deg(
            random_phases(rng, 4, 2, 8), line_positions(antennas), [0, 30], powers, noise_power
        )
