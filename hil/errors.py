"""The failure of a run, as opposed to bad input, and text that is safe to show."""

import unicodedata


class RunError(RuntimeError):
    """The run could not go on. The message names the thing, the cause and the remedy."""


def printable(text: str) -> str:
    """`text` with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in _UNSAFE else character
        for character in text
    )


_UNSAFE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
