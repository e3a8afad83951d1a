"""`estimate` on awkward input. Any numerical warning fails these tests."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators import Covariance, InputError, efficiency, estimate, nmse_db
from estimators.arrays import complex_normal
from tests.estimators.auto.frames import LINE, angles, fading, observe

TWO = fading([-30, 10], [1, 0.5])


@pytest.mark.parametrize("positions", [LINE, None])
@pytest.mark.parametrize("scale", [1e-40, 3e25j])
def test_scaling_the_samples_only_scales_the_result(rng, positions, scale):
    combiners, samples = observe(rng, TWO, 32, bins=4)
    plain = estimate(combiners, samples, positions)
    scaled = estimate(combiners, scale * samples, positions)
    assert nmse_db(scaled.covariance / abs(scale) ** 2, plain.covariance) < -120
    assert scaled.noise_power / abs(scale) ** 2 == pytest.approx(plain.noise_power)
    assert angles(scaled) == pytest.approx(angles(plain))


def test_noiseless_frames_give_exact_angles(rng):
    found = estimate(*observe(rng, TWO, 16, noise_power=0), LINE)
    assert sorted(angles(found)) == pytest.approx([-30, 10], abs=1e-2)


def test_one_frame_can_show_a_path(rng):
    found = estimate(*observe(rng, fading([20]), 1, chains=8, bins=64), LINE)
    assert angles(found) == pytest.approx([20], abs=0.5)


def test_a_fixed_combiner_is_accepted(rng):
    signal = TWO @ complex_normal(rng, 2, 200) + 0.1 * complex_normal(rng, 16, 200)
    combiner = complex_normal(rng, 6, 16)
    found = estimate(combiner, (combiner @ signal).T, LINE)
    assert angles(found) == pytest.approx([-30, 10], abs=0.3)


def test_all_zeros_give_a_zero_covariance(rng):
    found = estimate(complex_normal(rng, 5, 4, 16), np.zeros((5, 4)), LINE)
    assert (found.model, found.rank, found.paths, found.noise_power) == ("no signal", 0, (), 0)
    assert not found.covariance.any()
    assert found.precoder(2).shape == (16, 2)


@pytest.mark.parametrize("dead", [0, 1], ids=["weights", "samples"])
def test_a_dead_chain_is_left_out(rng, dead):
    frames = observe(rng, TWO, 64)
    without = estimate(frames[0][:, 1:], frames[1][:, 1:], LINE)
    frames[dead][:, 0] = 0
    assert nmse_db(estimate(*frames, LINE), without) < -120
    assert efficiency(without, Covariance(TWO), 2) > 0.99


def test_positions_must_match_the_antennas(rng):
    with pytest.raises(InputError, match="positions has 8 elements, but combiners has 16"):
        estimate(*observe(rng, TWO, 4), LINE[:8])


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    antennas=st.integers(1, 6),
    chains=st.integers(1, 6),
    frames=st.integers(1, 10),
    bins=st.sampled_from([1, 8]),
    noise_power=st.sampled_from([0, 0.1, 1e4]),
    axes=st.sampled_from([None, (0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (1, 1, 1)]),
)
def test_any_small_problem_has_a_sound_result(
    seed, antennas, chains, frames, bins, noise_power, axes
):
    rng = np.random.default_rng(seed)
    factor, chains = complex_normal(rng, antennas, 2), min(chains, antennas)
    positions = None if axes is None else rng.uniform(0, 2, (antennas, 3)) * axes
    observed = observe(rng, factor, frames, chains=chains, bins=bins, noise_power=noise_power)
    found = estimate(*observed, positions)
    assert np.isfinite(found.covariance).all()
    assert 0 < found.noise_power < np.inf
    assert all(0 <= path.standard_error_deg <= 180 for path in found.paths)
