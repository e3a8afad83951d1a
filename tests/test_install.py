import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["tree", "git"])
def test_the_wheel_runs_outside_the_checkout_and_without_libiio(source, tmp_path):
    if source.startswith("git+") and not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git repository")
    site = tmp_path / "site"
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target", site, source], check=True, capture_output=True)
    (site / "iio.py").write_text("raise AttributeError('undefined symbol: iio_get_backends_count')")
    # Without the site module, the editable install of the checkout is out of reach.
    path = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    command = [
        sys.executable,
        "-S",
        site / "bin" / "hil",
        "run",
        "wideband",
        "--frames",
        "9",
        "--json",
    ]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout.splitlines()[-1])["frames"] == 9
