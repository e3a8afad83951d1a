"""The real command, on a pseudo-terminal."""

import fcntl
import os
import re
import signal
import struct
import subprocess
import termios
import threading
from contextlib import contextmanager, suppress

import pytest

from tests.commands import HIL, PATIENCE_S, wait_until

ENTER, LEAVE, SHOW_CURSOR = "\x1b[?1049h", "\x1b[?1049l", "\x1b[?25h"
SMALL = ["run", "--frames", "0", "--set", "antennas=8", "--set", "channel.paths=2", "--chains", "2"]


class Terminal:
    def __init__(self, master):
        self.master, self.received = master, b""

    def resize(self, columns, lines):
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))

    def collect(self):
        with suppress(OSError):
            while block := os.read(self.master, 65536):
                self.received += block

    @property
    def text(self):
        return self.received.decode(errors="replace")

    def last_screen(self):
        """The rows of the last redraw that is complete."""
        redraws = self.text.split("\x1b[1;1H")
        plain = re.sub(r"\x1b\[[\d;]*m", "", redraws[-2]) if len(redraws) > 2 else ""
        return re.split(r"\x1b\[\d+;1H", plain)

    def wait_for(self, words):
        wait_until(lambda: words in self.text)


@contextmanager
def on_terminal(*arguments, **variables):
    """Run `hil` at 80×24, and end it with Ctrl-C."""
    master, slave = os.openpty()
    terminal = Terminal(master)
    terminal.resize(80, 24)
    usual = {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8", "NO_COLOR": "", "COLUMNS": "33"}
    process = subprocess.Popen(
        [*HIL, *arguments], stdout=slave, stderr=slave, env=os.environ | usual | variables
    )
    os.close(slave)
    reader = threading.Thread(target=terminal.collect, daemon=True)
    reader.start()
    try:
        yield terminal
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0, terminal.text[-2000:]
    finally:
        process.kill()
        process.wait()
        reader.join(PATIENCE_S)
        os.close(master)


def test_the_dashboard_follows_a_resize_and_leaves_the_notes_and_the_result():
    with on_terminal(*SMALL) as terminal:
        terminal.wait_for("Angle spectrum")
        for columns, lines in ((80, 24), (3, 2), (120, 40)):
            terminal.resize(columns, lines)
            widths = [columns] * lines
            wait_until(lambda widths=widths: list(map(len, terminal.last_screen())) == widths)
    during, after = terminal.text.split(LEAVE)
    assert ENTER in during
    assert "38;5;" in during
    assert SHOW_CURSOR in after
    assert "Warning: " in during
    assert after.count("Warning: ") == 1
    assert re.search(r"8 antennas, 2 chains: \d+ frames, 0 lost\s+dcomp: eta \d\.\d+", after)


def test_a_plain_terminal_gets_neither_colour_nor_unicode():
    with on_terminal(*SMALL, "--set", "name=é", NO_COLOR="1", LC_ALL="C") as terminal:
        terminal.wait_for("Angle spectrum")
    assert terminal.text.isascii()
    assert set(";".join(re.findall(r"\x1b\[([\d;]*)m", terminal.text)).split(";")) <= set("0127")


@pytest.mark.parametrize(
    ("options", "name", "start"), [([], "dumb", "dcomp  frames"), (["--json"], "xterm", '{"')]
)
def test_a_dumb_terminal_and_json_get_lines(options, name, start):
    with on_terminal(*SMALL, *options, TERM=name) as terminal:
        terminal.wait_for(start)
    assert "\x1b" not in terminal.text
