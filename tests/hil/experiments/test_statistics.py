import numpy as np
import pytest
from scipy import stats

from hil.experiments.statistics import mean, median, share, share_gap


def test_the_mean_has_students_interval(rng):
    sample = rng.normal(size=9)
    assert mean(sample)[1:] == pytest.approx(stats.ttest_1samp(sample, 0).confidence_interval())


def test_the_median_of_twenty_lies_between_the_sixth_and_the_fifteenth():
    assert median(np.arange(20, 0, -1)) == (10.5, 6, 15)


@pytest.mark.parametrize("seen", [0, 3, 40])
def test_a_share_has_wilsons_interval(seen):
    expected = stats.binomtest(seen, 40).proportion_ci(method="wilson")
    assert share(np.arange(40) < seen)[1:] == pytest.approx(expected)


def test_the_interval_of_a_paired_gap_covers_the_truth_95_times_in_100(rng):
    gaps = [share_gap(draws < 0.7, draws < 0.55) for draws in rng.random((2000, 100))]
    assert np.mean([gap.low < 0.15 < gap.high for gap in gaps]) == pytest.approx(0.95, abs=0.02)


def test_too_few_trials_give_no_limits():
    assert mean([2.0])[1:] == median([1, 2, 3, 4, 5])[1:] == (-np.inf, np.inf)
