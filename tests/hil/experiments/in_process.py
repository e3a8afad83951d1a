"""Sweeps in the test's own process, for behaviour that does not involve workers."""

import csv
import warnings

from estimators import InputWarning
from hil.experiments.running import run_experiment
from hil.experiments.sweep import parse_axes, plan_sweep

SMALL = {"antennas": 16, "chains": 4, "channel.paths": 2}
SMALL_OPTIONS = ["--set", "antennas=16", "--chains", "4", "--set", "channel.paths=2"]


def plan(*axes, trials=2, scenario="narrowband", **settings):
    return plan_sweep(scenario, SMALL | settings, parse_axes(axes or ["frames=4,8"]), trials)


def run(experiment, path, computed=None):
    """The rows. The ids of those that had to be computed are added to `computed`."""

    def execute(jobs, stop):
        for job in jobs:
            if computed is not None:
                computed.extend(job.rows)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                outcomes = job.run()
            yield job, outcomes

    return run_experiment(experiment, path, execute)


def read(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
