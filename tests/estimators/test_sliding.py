import numpy as np
import pytest

from estimators.pursuit import Residual
from estimators.sensing import CombinedSensing, Dictionary
from estimators.sliding import SlidingPursuit
from estimators.whitening import measure
from tests.estimators.test_greedy import ATOMS, frames

DICTIONARY = Dictionary(ATOMS, 16)


@pytest.mark.parametrize("residual", [Residual.COVARIANCE, Residual.SAMPLES])
@pytest.mark.parametrize("burst", [1, 1e9])
def test_every_update_equals_a_pursuit_from_scratch(residual, burst, rng):
    before, after = frames(rng, count=100, bins=(3,)), frames(rng, count=100, bins=(3,))
    combiners, samples = (np.concatenate(pair) for pair in zip(before, after, strict=True))
    samples[50] *= burst
    measured = measure(combiners, samples)
    sliding = SlidingPursuit(lambda m: CombinedSensing(m.combiners, DICTIONARY), 4, residual)
    end, supports = 0, set()
    while end < 195:
        fresh = int(rng.integers(1, 4))
        end += fresh
        window = measured[max(end - 32, 0) : end]
        live, scratch = sliding.update(window, fresh), sliding.solve(window)
        assert live.support == scratch.support
        assert np.linalg.norm(live.gains - scratch.gains) < 1e-9 * np.linalg.norm(scratch.gains)
        supports.add(tuple(live.support))
    assert len(supports) > 5
