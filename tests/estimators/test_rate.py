import numpy as np
import pytest
from scipy.special import exp1

from estimators import Covariance, InputError, line_positions, rate_loss_percent, steering

LINE = line_positions(8)


def rayleigh_rate(snr):
    """E ln(1 + snr |g|²) in closed form."""
    return np.exp(1 / snr) * exp1(1 / snr)


def one_path(arrival_deg, departure_deg=None):
    response = steering(LINE, arrival_deg)
    if departure_deg is not None:
        response = np.kron(steering(LINE[:4], departure_deg).conj(), response)
    return Covariance(response[:, None])


def overlap(positions, first_deg, second_deg):
    product = np.vdot(steering(positions, first_deg), steering(positions, second_deg))
    return abs(product / len(positions)) ** 2


def test_a_mispointed_beam_loses_what_rayleigh_fading_predicts(rng):
    expected = 100 * (1 - rayleigh_rate(8 * overlap(LINE, 10, 16)) / rayleigh_rate(8))
    loss = rate_loss_percent(one_path(16), one_path(10), 1, 0, rng, draws=20_000)
    assert loss == pytest.approx(expected, rel=0.02)


def test_errors_at_both_ends_multiply(rng):
    kept = overlap(LINE, 10, 16) * overlap(LINE[:4], -30, -20)
    expected = 100 * (1 - rayleigh_rate(32 * kept) / rayleigh_rate(32))
    loss = rate_loss_percent(one_path(16, -20), one_path(10, -30), 1, 0, rng, 4, draws=20_000)
    assert loss == pytest.approx(expected, rel=0.02)


def test_power_is_shared_among_the_streams(rng):
    spare = np.hstack([one_path(0, 0).factor, 0.1 * one_path(30, 30).factor])
    wrong = np.hstack([one_path(6, 0).factor, 0.1 * one_path(-30, 30).factor])
    basis = np.linalg.qr(steering(LINE, [6, -30]))[0]
    kept = np.linalg.norm(basis.conj().T @ steering(LINE, 0)) ** 2 / 8
    expected = 100 * (1 - rayleigh_rate(16 * kept) / rayleigh_rate(16))
    arguments = (one_path(0, 0), 2, 0, rng, 4, 20_000)
    assert rate_loss_percent(Covariance(spare), *arguments) == pytest.approx(0, abs=1e-9)
    assert rate_loss_percent(Covariance(wrong), *arguments) == pytest.approx(expected, rel=0.02)


def test_the_scale_of_the_estimate_costs_nothing(rng):
    truth = Covariance(steering(LINE, [-20, 5, 40])).covariance
    assert rate_loss_percent(100 * truth, truth, 3, 10, rng) == pytest.approx(0, abs=1e-9)


def test_an_infinite_snr_is_refused(rng):
    with pytest.raises(InputError, match="SNR"):
        rate_loss_percent(one_path(0), one_path(0), 1, np.inf, rng)
