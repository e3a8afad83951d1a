"""The twin, through the vendor's classes alone, as a user's own script drives it."""

import socket

import numpy as np
import pytest

from estimators import InputError
from sim_backend import ChannelSettings
from sim_backend.twin import Twin, TwinSettings

SOURCE_HZ, IF_HZ, RATE_HZ = 10.43e9, 2_200_000_000, 30_000_000


@pytest.fixture(scope="module")
def connected(_libiio_is_installed):
    if not _libiio_is_installed:
        yield None
        return
    import adi

    channel = ChannelSettings(model="tone", angles_deg=(20.0,), snr_db=40.0)
    with Twin(TwinSettings(channel=channel, wander_hz=0)) as twin:
        yield twin, adi.CN0566(uri=twin.phaser_uri), adi.ad9361(uri=twin.sdr_uri)


@pytest.fixture
def kit(connected):
    twin, phaser, sdr = connected
    phaser.configure(device_mode="rx")
    for element in range(8):
        phaser.set_chan_gain(element, 127, apply_cal=False)
    phaser.set_beam_phase_diff(0.0)
    sdr._ctrl.debug_attrs["initialize"].value = "1"
    sdr._rxadc.set_kernel_buffers_count(1)
    sdr.tx_hardwaregain_chan0 = sdr.tx_hardwaregain_chan1 = -88
    sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = RATE_HZ, IF_HZ, 1000
    sdr.rx_enabled_channels = [0, 1]
    sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
    sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 25
    phaser.lo = SOURCE_HZ + IF_HZ + 1.5e6
    yield twin, phaser, sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def peak_hz(sdr):
    return np.fft.fftfreq(1000, 1 / RATE_HZ)[np.abs(np.fft.fft(sdr.rx()[0])).argmax()]


def levels(sdr):
    return np.abs(np.fft.fft(sdr.rx())[:, 50]) / 1000


def phase_deg(sdr):
    first, second = np.fft.fft(sdr.rx())[:, 50]
    return np.angle(second / first, deg=True)


def only(phaser, *numbers):
    for number, element in phaser.elements.items():
        element.rx_enable = number in numbers
    phaser.latch_rx_settings()


def turned_deg(after, before):
    return (after - before + 180) % 360 - 180


@pytest.mark.libiio
class TestVendorScripts:
    def test_baseband_is_lo_less_rf_less_if(self, kit):
        _, phaser, sdr = kit
        assert peak_hz(sdr) == pytest.approx(1.5e6)
        phaser.lo = SOURCE_HZ + IF_HZ - 3e6
        assert peak_hz(sdr) == pytest.approx(-3e6)

    def test_the_first_four_elements_reach_the_second_channel(self, kit):
        _, phaser, sdr = kit
        for number in range(1, 9):
            only(phaser, number)
            assert levels(sdr).argmax() == (number <= 4)

    def test_a_phase_waits_for_the_latch_and_appears_negated(self, kit):
        _, phaser, sdr = kit
        only(phaser, 1, 5)
        before = phase_deg(sdr)
        phaser.elements[1].rx_phase = 90
        assert turned_deg(phase_deg(sdr), before) == pytest.approx(0, abs=0.5)
        phaser.latch_rx_settings()
        assert turned_deg(phase_deg(sdr), before) == pytest.approx(-90, abs=0.5)

    def test_a_negative_phase_can_land_on_the_wrong_state(self, kit):
        _, phaser, sdr = kit
        only(phaser, 1, 5)
        before = phase_deg(sdr)
        phaser.elements[1].rx_phase = -2.8125
        phaser.latch_rx_settings()
        assert turned_deg(phase_deg(sdr), before) == pytest.approx(0, abs=0.5)

    def test_a_beam_sweep_peaks_where_the_phases_cancel_the_path_difference(self, kit):
        _, phaser, sdr = kit
        steps_deg, powers = np.arange(-32, 32) * 2.8125, []
        for step_deg in steps_deg:
            phaser.set_beam_phase_diff(step_deg)
            powers.append(np.var(np.sum(sdr.rx(), axis=0)))
        expected_deg = -360 * 0.014 * SOURCE_HZ / 3e8 * np.sin(np.radians(20))
        assert steps_deg[np.argmax(powers)] == pytest.approx(expected_deg, abs=2.9)

    def test_four_kernel_buffers_give_three_stale_ones(self, kit):
        _, phaser, sdr = kit
        sdr._rxadc.set_kernel_buffers_count(4)
        before = levels(sdr)[0]
        only(phaser)
        assert [levels(sdr)[0] > before / 2 for _ in range(5)] == [True] * 3 + [False] * 2

    def test_agc_hides_a_change_of_level_and_drops_gain_writes(self, kit):
        _, phaser, sdr = kit
        sdr.gain_control_mode_chan0 = "slow_attack"
        sdr._set_iio_attr("voltage0", "hardwaregain", False, 3)
        before = levels(sdr)
        only(phaser, 1, 5)
        ratios = levels(sdr) / before
        assert ratios[0] == pytest.approx(1, abs=0.05)
        assert ratios[1] < 0.7
        assert sdr.rx_hardwaregain_chan0 == 25

    def test_samples_clip_at_twelve_bits(self, kit):
        sdr = kit[2]
        sdr.rx_hardwaregain_chan0 = 71
        samples = sdr.rx()[0].real
        assert (samples.min(), samples.max()) == (-2048, 2047)

    def test_gain_zero_leaks(self, kit):
        _, phaser, sdr = kit
        only(phaser, 5)
        full = levels(sdr)[0]
        phaser.elements[5].rx_gain = 0
        phaser.latch_rx_settings()
        assert 0.01 < levels(sdr)[0] / full < 0.1

    def test_a_dds_tone_comes_back_at_its_own_frequency(self, kit):
        twin, _, sdr = kit
        sdr.tx_lo, sdr.tx_hardwaregain_chan1 = IF_HZ, -3
        sdr.dds_single_tone(int(2.4e6), 0.9, 1)
        assert twin.radiating
        assert peak_hz(sdr) == pytest.approx(2.4e6)

    def test_one_channel_can_be_read_alone(self, kit):
        sdr = kit[2]
        sdr.rx_enabled_channels = [1]
        assert sdr.rx().shape == (1000,)

    def test_the_monitor_reads_the_supplies(self, kit):
        assert kit[1].read_monitor()[1:5] == pytest.approx([1.8, 3.0, 3.3, 4.5], abs=0.01)

    def test_a_short_transfer_is_silent_and_a_dropped_buffer_reopens(self, kit):
        twin, _, sdr = kit
        twin.inject("short-transfer")
        assert len(sdr.rx()[0]) == 500
        twin.inject("buffer-drop")
        with pytest.raises(BrokenPipeError):
            sdr.rx()
        twin.inject("timed-out")
        with pytest.raises(TimeoutError):
            sdr.rx()
        assert len(sdr.rx()[0]) == 1000


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        (b"FROB\r\n", b"-22\n"),
        (b"READ iio:device9 x\r\n", b"-2\n"),
        (b"OPEN iio:device2 99999999999 0000000f\r\n", b"-22\n"),
        (b"WRITE iio:device0 INPUT voltage0 sampling_frequency 3\r\nabc", b"-22\n"),
    ],
)
def test_a_command_that_makes_no_sense_gets_an_error_and_the_next_one_works(command, reply):
    with Twin() as twin:
        _, host, port = twin.sdr_uri.split(":")
        with socket.create_connection((host, int(port))) as client, client.makefile("rb") as lines:
            client.sendall(command + b"TIMEOUT 5\r\n")
            assert [lines.readline(), lines.readline()] == [reply, b"0\n"]


def test_a_port_in_use_is_named():
    with Twin() as twin, pytest.raises(InputError, match="in use"):
        Twin(TwinSettings(sdr_port=int(twin.sdr_uri.split(":")[2])))
