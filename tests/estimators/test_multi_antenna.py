import numpy as np
import pytest

import estimators
from estimators.arrays import complex_normal
from estimators.precoding import random_phases
from tests.estimators import oracles

RECEIVE = estimators.dictionary(estimators.line_positions(6), 10)
TRANSMIT = estimators.dictionary(estimators.line_positions(4), 7)
KRONECKER = np.kron(TRANSMIT.conj(), RECEIVE)
FRAMES, SYMBOLS, CHAINS = 9, 2, 3


def frames(rng, vary_combiner=True, vary_precoder=True, bins=1):
    combiners = random_phases(rng, FRAMES, SYMBOLS, CHAINS, 6)
    precoders = random_phases(rng, FRAMES, SYMBOLS, 4) / 2
    if not vary_combiner:
        combiners[:] = combiners[:, :1]
    if not vary_precoder:
        precoders[:] = precoders[:, :1]
    gains = complex_normal(rng, FRAMES, 2, bins) * np.array([[2], [1]])
    channels = np.einsum("nl,tlk,pl->tnpk", RECEIVE[:, [2, 7]], gains, TRANSMIT[:, [5, 1]].conj())
    signals = np.einsum("tnpk,tsp->tsnk", channels, precoders)
    return combiners, precoders, combiners @ (signals + 0.1 * complex_normal(rng, *signals.shape))


def explicit(combiners, precoders, samples):
    """Θ_t (A_T^C ⊗ A_R) and the stacked samples, both whitened."""
    sensing, stacked = [], []
    for frame in range(FRAMES):
        white, received = oracles.whiten(combiners[frame], samples[frame])
        rows = [np.kron(f[None], W) for f, W in zip(precoders[frame], white, strict=True)]
        sensing.append(np.vstack(rows) @ KRONECKER)
        stacked.append(np.vstack(received))
    return np.array(sensing), np.array(stacked)


def assert_matches(found, support, gains):
    assert list(found.support) == support
    np.testing.assert_allclose(found.covariance, KRONECKER @ gains @ KRONECKER.conj().T, atol=1e-9)


@pytest.mark.parametrize("bins", [1, 8])
@pytest.mark.parametrize("vary_precoder", [False, True])
@pytest.mark.parametrize("vary_combiner", [False, True])
def test_it_equals_dcomp_on_the_explicit_kronecker_dictionary(
    vary_combiner, vary_precoder, bins, rng
):
    given = frames(rng, vary_combiner, vary_precoder, bins)
    found = estimators.multi_antenna_dcomp(*given, RECEIVE, TRANSMIT, 3)
    assert_matches(found, *oracles.wb_dcomp(*explicit(*given), 3))


def test_with_both_fixed_it_equals_the_paper_s_average_over_symbols(rng):
    combiners, precoders, samples = frames(rng, False, False)
    sensing, averaged = explicit(combiners[:, :1], precoders[:, :1], samples.mean(1, keepdims=True))
    found = estimators.multi_antenna_dcomp(combiners, precoders, samples, RECEIVE, TRANSMIT, 2)
    assert_matches(found, *oracles.wb_dcomp(sensing, averaged, 2))


def test_it_pairs_each_arrival_with_its_departure(rng):
    found = estimators.multi_antenna_dcomp(*frames(rng, bins=4), RECEIVE, TRANSMIT, 2)
    assert (list(found.arrivals), list(found.departures)) == ([2, 7], [5, 1])


def test_each_end_s_covariance_is_a_partial_trace(rng):
    found = estimators.multi_antenna_dcomp(*frames(rng), RECEIVE, TRANSMIT, 3)
    joint = found.covariance.reshape(4, 6, 4, 6)
    np.testing.assert_allclose(
        found.receive.covariance, np.einsum("pnpm->nm", joint) / 4, atol=1e-9
    )
    np.testing.assert_allclose(
        found.transmit.covariance, np.einsum("pnqn->qp", joint) / 6, atol=1e-9
    )


def test_mismatched_shapes_are_named(rng):
    combiners, precoders, samples = frames(rng)
    with pytest.raises(estimators.InputError, match=r"precoders \(9, 1, 4\)"):
        estimators.multi_antenna_dcomp(combiners, precoders[:, :1], samples, RECEIVE, TRANSMIT, 2)
