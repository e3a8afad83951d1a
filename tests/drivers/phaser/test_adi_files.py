import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.phaser.adi_files import import_calibration, read_numbers
from drivers.phaser.profile import Profile
from estimators import InputError

MIXED = [0, 1.5, np.float64(-170.25), np.float32(0.5), np.int64(-3), 70000, np.float64(2), -1]


def save(folder, **values):
    for name, value in values.items():
        (folder / f"{name}_val.pkl").write_bytes(pickle.dumps(value, 4))


@pytest.mark.parametrize("protocol", [3, 4, 5])
def test_python_and_numpy_numbers_are_read(tmp_path, protocol):
    (path := tmp_path / "a.pkl").write_bytes(pickle.dumps(MIXED, protocol))
    assert read_numbers(path, 8) == [0, 1.5, -170.25, 0.5, -3, 70000, 2, -1]


def test_a_pickle_from_numpy_1_is_read(tmp_path):
    data = pickle.dumps(np.float64(10.4e9), 3).replace(b"numpy._core", b"numpy.core")
    (path := tmp_path / "a.pkl").write_bytes(data)
    assert read_numbers(path, 1) == [10.4e9]


def test_a_pickle_that_calls_a_function_is_refused_and_not_run(tmp_path):
    class Folder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    (path := tmp_path / "a.pkl").write_bytes(pickle.dumps([Folder()]))
    with pytest.raises(InputError, match="mkdir"):
        read_numbers(path, 1)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "value", ["1", [True], [None], [[1]], {1: 2}, [np.nan], [1, 2], [1j], np.complex64(1), 10**400]
)
def test_anything_but_the_right_count_of_finite_numbers_is_refused(tmp_path, value):
    (path := tmp_path / "a.pkl").write_bytes(pickle.dumps(value))
    with pytest.raises(InputError, match=r"a\.pkl"):
        read_numbers(path, 1)


@given(place=st.integers(0, 250), byte=st.integers(0, 255), length=st.integers(0, 600))
def test_a_damaged_file_gives_numbers_or_a_clear_error(tmp_path_factory, place, byte, length):
    data = bytearray(pickle.dumps(MIXED, 4))
    data[place % len(data)] = byte
    (path := tmp_path_factory.mktemp("damaged") / "a.pkl").write_bytes(data[:length])
    try:
        numbers = read_numbers(path, 8)
    except InputError:
        return
    assert np.isfinite(numbers).sum() == 8


def test_the_imported_errors_are_those_that_the_vendor_s_corrections_cancel(tmp_path, rng):
    errors = rng.uniform(0.6, 1, 8) * np.exp(2j * np.pi * rng.random(8))
    # The vendor raises the Pluto's channel 1, which is elements 1 to 4, by int(3.7) dB.
    levels = np.abs(errors) * np.repeat([10 ** (3 / 20), 1], 4)
    save(
        tmp_path,
        channel_cal=[0.0, np.float64(3.7)],
        gain_cal=list(levels.min() / levels),
        phase_cal=list(np.angle(errors[0] / errors, deg=True)),
        hb100_freq=np.float64(10.41e9),
    )
    found, missing = import_calibration(tmp_path, Profile())
    ratios = found.errors() / errors
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)
    assert (found.frequency_hz, missing) == (10.41e9, [])


def test_only_the_phases_are_required(tmp_path):
    with pytest.raises(InputError, match=r"phase_cal_val\.pkl"):
        import_calibration(tmp_path, Profile())
    save(tmp_path, phase_cal=[0] * 8)
    assert len(import_calibration(tmp_path, Profile())[1]) == 3
