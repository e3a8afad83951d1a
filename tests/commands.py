"""Running `hil` as a user does: a real process, with a deadline."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

HIL = [sys.executable, "-P", "-m", "hil"]
PATIENCE_S = 90


def hil(*arguments, status=0, **options):
    """Run a command to its end, and check its exit status."""
    done = subprocess.run(
        [*HIL, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def error_of(*arguments, status=2, **options):
    """The error of a command that must fail, which is one or two lines."""
    stderr = hil(*arguments, status=status, **options).stderr
    error = stderr[stderr.index("Error: ") :]
    assert len(error.splitlines()) <= 2, stderr
    return error


def final_updates(*arguments, **options):
    """The last JSON update of each estimator."""
    lines = hil(*arguments, "--json", **options).stdout.splitlines()
    return {update["estimator"]: update for update in map(json.loads, lines)}


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Background:
    """A running command, whose output lines collect in `stdout` and `stderr`."""

    def __init__(self, arguments, **options):
        self.process = subprocess.Popen(
            [*HIL, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            **options,
        )
        self.stdout, self.stderr = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair, daemon=True)
            for pair in ((self.process.stdout, self.stdout), (self.process.stderr, self.stderr))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(stream, lines):
        with stream:
            for line in stream:
                lines.append(line)

    def updates(self):
        return [json.loads(line) for line in list(self.stdout) if line.endswith("\n")]

    def wait_for_frames(self, frames):
        return wait_until(lambda: [u for u in self.updates() if u["frames"] >= frames])[-1]

    def wait_to_say(self, words):
        wait_until(lambda: words in "".join(self.stderr))

    def wait(self):
        status = self.process.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self, number=signal.SIGINT):
        self.process.send_signal(number)
        return self.wait()


@contextmanager
def started(*arguments, **options):
    command = Background(arguments, **options)
    try:
        yield command
    finally:
        command.stop(signal.SIGKILL)
