"""The OFDM symbol that the Pluto repeats when it transmits."""

import numpy as np

from estimators.arrays import ComplexArray

_SHARE_OF_BAND = 0.25
_PEAK = 0.7


def pilot_band(samples: int) -> tuple[int, int]:
    """The pilot's first DFT bin and its number of bins. It lies evenly about an empty DC."""
    half = round(_SHARE_OF_BAND * samples / 2)
    return samples - half, 2 * half + 1


def pilot_waveform(samples: int) -> ComplexArray:
    """One symbol, (samples,).

    It is as long as a receive buffer and repeats without a gap, so that any buffer holds each
    subcarrier in one bin, with no need to find where a symbol starts.
    """
    first, count = pilot_band(samples)
    subcarriers = np.arange(count)
    spectrum = np.zeros(samples, dtype=np.complex128)
    # Quadratic phases keep the peak near the mean.
    spectrum[(first + subcarriers) % samples] = np.exp(1j * np.pi * subcarriers**2 / count)
    spectrum[0] = 0
    waveform = np.fft.ifft(spectrum)
    return _PEAK * waveform / np.abs(waveform).max()
