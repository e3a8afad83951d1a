"""Figures 3 to 9, by name, from each experiment's trials."""

from collections.abc import Mapping

import numpy as np

from estimators.arrays import FloatArray
from estimators.recovery import rho_dsomp_bound
from hil.experiments.paper.noiseless import ANTENNAS, CHAINS, PATHS
from hil.experiments.paper.trials import Trials
from hil.experiments.plots import AXIS_LABELS, Curve, Panel
from hil.experiments.statistics import mean, share

Figures = dict[str, list[Panel]]

POOLED_COMP = "hil.experiments.paper.readings:pooled_comp"
POOLED_DCOMP = "hil.experiments.paper.readings:pooled_dcomp"
NARROWBAND = {name: name.upper() for name in ("dcomp", "dsomp", "comp", "somp", "omp")}
APPROACHES = {
    "both": "both vary",
    "precoder": "precoder varies",
    "combiner": "combiner varies",
    "neither": "both fixed",
}
WIDEBAND = {
    "wb-dcomp": "WB-DCOMP",
    "direct-dcomp": "DCOMP on each subcarrier",
    "direct-comp": "COMP on each frame",
    POOLED_COMP: "COMP, fixed combiner",
}
_LAST = PATHS - 1


def noiseless_figures(rho: Trials) -> Figures:
    """Figures 3 to 6. The keys are `found` and `frames`."""
    linear, wide = np.linspace(0, 2, 101), np.geomspace(0.05, 20, 101)
    few = (1, 4, 8, 64)

    def dsomp(found: int, grid: FloatArray) -> Panel:
        curves = [
            _cdf(f"T = {frames}", rho("rho_dsomp", found, frames), grid, colour)
            for colour, frames in enumerate((*few, 1024))
        ]
        bound = ("Theorem 2's bound", rho_dsomp_bound(ANTENNAS, CHAINS, PATHS, found))
        return Panel(f"DSOMP, {found} paths found", "ρ", "CDF", curves, [bound])

    by_frames = [_cdf(f"T = {t}", rho("rho_somp", 0, t), linear, n) for n, t in enumerate(few)]
    by_frames.append(_cdf("T = ∞", rho("rho_somp_limit", 0, 1), linear, 6, dashed=True))
    by_found = [
        _cdf(f"{name}, {found} found", rho(metric, found, 1), wide, colour, name == "T = 1")
        for colour, found in enumerate((0, 3, _LAST))
        for name, metric in (("T = 1", "rho_somp"), ("T = ∞", "rho_somp_limit"))
    ]
    compared = [
        _cdf(f"{name.upper()}, T = {t}", rho(f"rho_{name}", _LAST, t), wide, n, name == "dsomp")
        for n, t in enumerate(few)
        for name in ("dcomp", "dsomp")
    ]
    return {
        "fig3-somp": [
            Panel("SOMP, 0 paths found", "ρ", "CDF", by_frames),
            Panel("OMP (T = 1) and SOMP's limit", "ρ", "CDF", by_found),
        ],
        "fig4-dsomp": [dsomp(0, linear), dsomp(_LAST, wide)],
        "fig5-dsomp-dcomp": [Panel(f"{_LAST} paths found", "ρ", "CDF", compared)],
        "fig6-success": [_success(rho, "dsomp"), _success(rho, "dcomp")],
    }


def narrowband_figures(trials: Trials) -> Figures:
    """Figure 7. The keys are the chains, the estimator and the frames."""
    panels = [
        _by_frames(f"{chains} chains", trials, "eta", NARROWBAND, chains) for chains in (16, 8)
    ]
    return {"fig7-narrowband": panels}


def multi_antenna_figures(trials: Trials) -> Figures:
    """Figure 8. The keys are what varies within a frame, and the frames."""
    return {"fig8-multi-antenna": _both_metrics("Multi-antenna mobile", trials, APPROACHES)}


def wideband_figures(trials: Trials) -> Figures:
    """Figure 9. The keys are the estimator and the frames."""
    return {"fig9-wideband": _both_metrics("Wideband", trials, WIDEBAND)}


def _cdf(label: str, rho: FloatArray, grid: FloatArray, colour: int, dashed: bool = False) -> Curve:
    return Curve(label, grid.tolist(), [share(rho < x) for x in grid], colour, dashed)


def _success(rho: Trials, name: str) -> Panel:
    curves = [
        Curve(
            f"T = {frames}",
            range(1, PATHS + 1),
            [share(rho(f"rho_{name}", found, frames) < 1) for found in range(PATHS)],
            colour,
        )
        for colour, frames in enumerate(rho.frames)
    ]
    return Panel(name.upper(), "Iteration", "Probability of success", curves)


def _both_metrics(title: str, trials: Trials, labels: Mapping[str, str]) -> list[Panel]:
    return [_by_frames(title, trials, metric, labels) for metric in ("eta", "rate_loss_percent")]


def _by_frames(
    title: str, trials: Trials, metric: str, labels: Mapping[str, str], *values: int
) -> Panel:
    curves = [
        Curve(
            label, trials.frames, list(map(mean, trials.by_frames(metric, *values, name))), colour
        )
        for colour, (name, label) in enumerate(labels.items())
    ]
    return Panel(title, AXIS_LABELS["frames"], AXIS_LABELS[metric], curves)
