"""`hil paper`: its files, its verdicts, and its agreement with an independent implementation."""

import numpy as np
import pytest
from matplotlib.image import imread

from hil.experiments.paper.estimation_claims import multi_antenna_claims
from hil.experiments.paper.noiseless import noiseless_experiment
from hil.experiments.paper.trials import Trials
from hil.experiments.paper.verdicts import FAILS, HOLDS, UNDECIDED, Check, Claim
from hil.experiments.statistics import Interval
from hil.experiments.sweep import plan_sweep
from tests.commands import hil
from tests.hil.experiments.in_process import read, run


def test_every_figure_is_drawn_and_every_claim_is_printed_with_its_verdict(tmp_path):
    stdout = hil("paper", "--quick", "--trials=2", "--workers=1", cwd=tmp_path).stdout
    folder = tmp_path / "paper-quick"
    for number in range(3, 10):
        [image] = folder.glob(f"fig{number}-*.png")
        assert imread(image).std() > 0.05
        for point in read(image.with_suffix(".csv")):
            assert float(point["y_low"]) <= float(point["y"]) <= float(point["y_high"])
    verdicts = {
        (row["figure"], row["claim"]): row["verdict"] for row in read(folder / "claims.csv")
    }
    assert {figure for figure, _ in verdicts} == set("3456789")
    assert [" ".join(line.split()) for line in stdout.splitlines()[::2]] == [
        f"{verdict} Figure {figure}: {claim}." for (figure, claim), verdict in verdicts.items()
    ]
    # An estimator cannot beat one that is algebraically the same, however few the trials.
    assert [v for (_, claim), v in verdicts.items() if "all T K snapshots" in claim] == [FAILS]


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [(0.1, 0.9, HOLDS), (-0.1, 0.5, UNDECIDED), (0.5, 2, UNDECIDED), (-1, 0, FAILS), (1, 2, FAILS)],
)
def test_a_verdict_needs_the_whole_interval(low, high, verdict):
    check = Check("x", Interval((low + high) / 2, low, high), above=0, below=1)
    sound = Check("y", Interval(5, 4, 6), above=0)
    assert Claim(3, "Both are in range", [sound, check]).verdict == verdict


@pytest.mark.parametrize(("sign", "verdict"), [(1, HOLDS), (-1, FAILS)])
def test_verdicts_follow_the_data(rng, sign, verdict):
    rows = []
    for gain, vary in enumerate(("neither", "combiner", "precoder", "both")):
        for seed in range(10):
            eta = 0.5 + 0.1 * sign * gain + 0.01 * rng.normal()
            labels = {"vary": vary, "frames": 8, "seed": seed, "error": None}
            rows.append(labels | {"eta": eta, "rate_loss_percent": -sign * eta})
    claims = multi_antenna_claims(Trials(rows, ("vary", "frames")))
    assert [claim.verdict for claim in claims] == 3 * [verdict]


def test_median_rho_agrees_with_the_reference(tmp_path):
    rho = Trials(run(noiseless_experiment(20), tmp_path / "s.csv"), ("found", "frames"))
    for metric, reference in (("rho_dsomp", [0.48, 0.49, 0.59]), ("rho_dcomp", [0.48, 0.32, 0.11])):
        medians = [np.median(rho(metric, found, 1024)) for found in (0, 3, 7)]
        assert medians == pytest.approx(reference, rel=0.08)


@pytest.mark.filterwarnings("ignore:With as many paths as chains")
@pytest.mark.parametrize(
    ("scenario", "frames", "reference"),
    [
        ("narrowband", 32, {"somp": 0.29, "comp": 0.46, "dsomp": 0.78, "dcomp": 0.92}),
        ("wideband", 8, {"wb-dcomp": 0.78}),
    ],
)
def test_mean_eta_agrees_with_the_reference(tmp_path, scenario, frames, reference):
    settings = {"chains": 8, "estimator": list(reference), "frames": frames}
    rows = run(plan_sweep(scenario, settings, {}, 100), tmp_path / "s.csv")
    for name, expected in reference.items():
        etas = Trials(rows, ["estimator"])("eta", name)
        # Three standard errors of a difference between two means of 100, and the rounding.
        assert etas.mean() == pytest.approx(expected, abs=3 * etas.std() * np.sqrt(2 / 100) + 0.005)
