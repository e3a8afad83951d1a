import numpy as np
import pytest

from estimators import Covariance, InputError, efficiency, nmse_db
from estimators.arrays import complex_normal

TRUTH = np.diag([4.0, 2.0, 1.0])


def test_efficiency_is_the_share_of_power_collected():
    assert efficiency(np.diag([1, 0, 9]), TRUTH, 1) == pytest.approx(1 / 4)
    assert efficiency(np.diag([1, 0, 9]), TRUTH, 2) == pytest.approx(5 / 6)
    assert efficiency(7 * TRUTH, TRUTH, 2) == pytest.approx(1)


def test_nmse_is_zero_db_for_answering_zero():
    assert nmse_db(0 * TRUTH, TRUTH) == pytest.approx(0)
    assert nmse_db(1.1 * TRUTH, TRUTH) == pytest.approx(-20)


def test_factors_score_as_their_matrices_do(rng):
    found, true = Covariance(complex_normal(rng, 9, 3)), Covariance(complex_normal(rng, 9, 7))
    assert efficiency(found, true, 2) == pytest.approx(
        efficiency(found.covariance, true.covariance, 2)
    )
    assert nmse_db(found, true) == pytest.approx(nmse_db(found.covariance, true.covariance))


def test_a_precoder_past_the_rank_is_still_orthonormal():
    precoder = Covariance(np.array([[2.0 + 0j], [0], [0]])).precoder(3)
    np.testing.assert_allclose(precoder.conj().T @ precoder, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(precoder[:, 0], [1, 0, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("estimate", "truth", "rank", "cause"),
    [
        (TRUTH, 0 * TRUTH, 1, "all zeros"),
        (np.eye(2), TRUTH, 1, "2 antennas"),
        (TRUTH, TRUTH, 4, "from 1 to 3"),
        (np.ones((3, 2)), TRUTH, 1, "shape"),
    ],
)
def test_what_cannot_be_scored_is_refused(estimate, truth, rank, cause):
    with pytest.raises(InputError, match=cause):
        efficiency(estimate, truth, rank)
