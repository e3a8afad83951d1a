import itertools

import numpy as np
import pytest

from drivers import wiring
from estimators import realise
from estimators.arrays import complex_normal


def orthonormal(rng, antennas, rank):
    return np.linalg.qr(complex_normal(rng, antennas, rank))[0]


@pytest.mark.parametrize("subarrays", [False, True])
@pytest.mark.parametrize("bits", [1, 3, 7])
def test_the_array_can_realise_it(subarrays, bits, rng):
    wired = wiring(12, 4, subarrays)
    hybrid = realise(orthonormal(rng, 12, 2), wired, bits)
    np.testing.assert_allclose(np.abs(hybrid.analog), wired.T, atol=1e-12)
    np.testing.assert_allclose(hybrid.analog[wired.T] ** (2**bits), 1, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(hybrid.matrix, axis=0), 1)


def test_two_chains_a_stream_are_exact(rng):
    target = orthonormal(rng, 32, 3)
    np.testing.assert_allclose(realise(target, wiring(32, 7, False)).matrix, target, atol=1e-7)


def test_one_beam_on_subarrays_is_within_a_hair_of_an_exhaustive_search(rng):
    codebook = np.array(list(itertools.product([1, 1j, -1, -1j], repeat=4))) / 2
    for _ in range(20):
        target = orthonormal(rng, 8, 1)
        best = sum(np.abs(codebook @ half).max() ** 2 for half in np.split(target, 2))
        beam = realise(target, wiring(8, 2, True), 2).matrix
        assert abs(np.vdot(beam, target)) ** 2 > 0.99 * best


def test_one_chain_a_stream_beats_taking_each_column_s_phases(rng):
    target = orthonormal(rng, 64, 4)

    def captured(analog):
        return np.linalg.norm(np.linalg.qr(analog)[0].conj().T @ target)

    found = realise(target, wiring(64, 4, False))
    assert captured(found.analog) > captured(target / np.abs(target))
