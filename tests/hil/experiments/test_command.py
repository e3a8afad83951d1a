"""`hil sweep` as a user runs it, with real worker processes."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from matplotlib.image import imread

from estimators import InputError
from hil.experiments.running import executor
from tests.commands import error_of, hil, started, wait_until
from tests.hil.experiments.in_process import SMALL_OPTIONS, plan, read, run
from tests.hil.experiments.plugins import MODULE

ROOT = Path(__file__).parents[3]
GATED = f"{MODULE}:gated,dcomp"


def sweep(path, estimator, *more):
    return ["sweep", *SMALL_OPTIONS, "--frames=4,8", "--estimator", estimator, "--out", path, *more]


def expected(folder, estimator, trials):
    """The CSV of an undisturbed sweep in one process."""
    run(plan(trials=trials, estimator=estimator), folder / "expected.csv")
    return (folder / "expected.csv").read_bytes()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_three_workers_write_what_one_process_does_with_a_summary_and_a_plot(tmp_path):
    names = "dcomp,beam-sweep"
    done = hil(*sweep(tmp_path / "new" / "s", names, "--trials=7", "--workers=3"))
    assert (tmp_path / "new/s.csv").read_bytes() == expected(tmp_path, names, 7)
    assert "28 of 28 rows" in done.stderr
    line = read(tmp_path / "new/s-summary.csv")[0]
    etas = [float(row["eta"]) for row in read(tmp_path / "new/s.csv")[::4]]
    assert (line["estimator"], line["frames"], line["trials"]) == ("dcomp", "4", "7")
    assert float(line["eta"]) == pytest.approx(np.mean(etas), abs=1e-6)
    assert done.stdout.splitlines()[1].split()[:4] == ["dcomp", "4", "7", f"{np.mean(etas):.3f}"]
    assert imread(tmp_path / "new/s.png").std() > 0.05


def test_a_trial_that_kills_its_process_costs_only_its_own_row(tmp_path):
    names = f"{MODULE}:crashes_on_four,dcomp"
    done = hil(*sweep(tmp_path / "s.csv", names, "--trials=1", "--workers=1"), cwd=ROOT)
    assert ["died" in row["error"] for row in read(tmp_path / "s.csv")] == [True, *3 * [False]]
    assert "1 of 4 rows" in done.stderr.split("Warning")[1]
    assert "chatter" not in done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_process_and_resumes(tmp_path, number):
    path, gate = tmp_path / "s.csv", tmp_path / "gate"
    gate.touch()
    arguments = sweep(path, GATED, "--trials=5", "--workers=1")
    environment = os.environ | {"GATE": str(gate)}
    with started(*arguments, cwd=ROOT, env=environment, start_new_session=True) as command:
        wait_until(lambda: list(tmp_path.glob("waiting-*")) and len(read(path)) == 8)
        children = psutil.Process(command.process.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group. A kill reaches the command alone.
        (os.killpg if number == signal.SIGINT else os.kill)(command.process.pid, number)
        status = command.wait()
        wait_until(lambda: not any(map(alive, children)))
    if number == signal.SIGINT:
        assert status == 1
        assert "Interrupted, with 8 of 20 rows" in command.stderr[-1]
        assert "Traceback" not in "".join(command.stderr)
    computed = []
    run(plan(trials=5, estimator=GATED), path, computed)
    assert len(computed) == 12
    assert path.read_bytes() == expected(tmp_path, GATED, 5)


def test_an_invalid_grid_ends_with_status_2_and_writes_nothing(tmp_path):
    assert "array.chains=4" in error_of("sweep", "--vary", "chains=16,4", cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_results_of_an_estimator_that_was_edited_are_not_reused(tmp_path):
    code = "import numpy\ndef guess(combiners, samples):\n    return numpy.eye({})\n"
    arguments = sweep("s.csv", "mine:guess", "--trials=1")
    (tmp_path / "mine.py").write_text(code.format(3))
    assert "2 of 2 rows" in error_of(*arguments, cwd=tmp_path, status=1)
    (tmp_path / "mine.py").write_text(code.format(16))
    hil(*arguments, cwd=tmp_path)
    (tmp_path / "mine.py").write_text(code.format("16, dtype=complex"))
    assert "an estimator's code" in error_of(*arguments, cwd=tmp_path)


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"hybrid-array-hil\[cluster\]"):
        executor(None, "tcp://127.0.0.1:8786")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://:8786", "tcp://127.0.0.1:99999"])
def test_a_scheduler_needs_a_host_and_a_port(address):
    with pytest.raises(InputError, match="not an address"):
        executor(None, address)


def test_a_picture_of_the_same_name_is_not_replaced(tmp_path):
    (tmp_path / "bench.png").write_bytes(b"a report")
    assert "not a sweep's plot" in error_of("sweep", "--out", tmp_path / "bench.csv")
    assert (tmp_path / "bench.png").read_bytes() == b"a report"
