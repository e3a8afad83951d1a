import numpy as np
import pytest

from estimators import InputError, dictionary, direction_grid, line_positions, steering


def test_phase_advances_toward_the_last_element_for_a_positive_angle():
    np.testing.assert_allclose(steering(line_positions(3), 30), [1, 1j, -1], atol=1e-12)


def test_elevation_is_positive_upward():
    np.testing.assert_allclose(steering([[0, 0], [0, 0.5]], 0, 30), [1, 1j], atol=1e-12)


def test_the_dictionary_is_uniform_in_sine_with_four_atoms_an_antenna():
    expected = np.exp(1j * np.pi * np.outer(np.arange(4), np.arange(-8, 8) / 8))
    np.testing.assert_allclose(dictionary(line_positions(4)), expected, atol=1e-12)


def test_a_planar_dictionary_has_an_atom_near_any_direction(rng):
    positions = 0.5 * np.indices((4, 4)).reshape(2, -1).T
    responses = steering(positions, rng.uniform(-80, 80, 50), rng.uniform(-80, 80, 50))
    assert direction_grid(positions).elevations_deg is not None
    assert np.abs(dictionary(positions).conj().T @ responses).max(axis=0).min() > 0.9 * 16


def test_positions_of_four_coordinates_are_refused():
    with pytest.raises(InputError, match="positions"):
        steering(np.zeros((8, 4)), 0)
