"""Several channels of one virtual radio as one stream."""

import numpy as np
import pytest
from radios import Record, medium, played, receive, run

from teflow.blocks import RadioSink, RadioSource
from teflow.errors import InputError, RunError
from teflow.radio import Device, RadioSettings, Receiver
from teflow.radio.device import RX

soapy = pytest.mark.needs("soapy")
STEP = 1 / 2047  # of the converters


def noise(count, levels):
    parts = np.random.default_rng(1).uniform(-1, 1, (count, len(levels), 2)).astype(np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(levels)


def on_air(record):
    """A timed start comes before the medium's time begins."""
    return record.ticks - record.ticks[0]


def assert_in_place(record, heard):
    """Every channel's samples bear the ticks at which they were on the air."""
    ticks = on_air(record)[on_air(record) < len(heard)]
    np.testing.assert_allclose(record.samples[: len(ticks)], heard[ticks], atol=STEP)


@soapy
@pytest.mark.parametrize(
    ("profile", "antennas"), [("usrp", 2), ("limesdr", 2), ("bladerf", 2), ("virtual", 4)]
)
def test_each_channel_gives_what_its_antenna_heard(profile, antennas):
    heard = noise(40_000, [0.8, 0.08, 0.4, 0.2][:antennas])
    record, counts = receive(profile, heard, {"partial": True}, span=30_000, antennas=antennas)
    assert record.samples.shape[1:] == (antennas,)
    assert_in_place(record, heard)
    assert counts["gaps"] == counts["bad_timestamps"] == counts["errors"] == 0
    levels = 10 * np.log10(np.mean(abs(heard) ** 2, 0))
    assert counts["levels_dbfs"] == pytest.approx(levels, abs=0.2)
    assert counts["level_dbfs"] == counts["levels_dbfs"][0]


@soapy
@pytest.mark.parametrize(("profile", "least", "most"), [("usrp", 15_000, 15_000), ("limesdr", 5000, 6020)])
def test_a_loss_cuts_all_channels_alike(profile, least, most):
    """UHD stops both channels, and starts them 10 ms later. A Lime's read that hid the loss is dropped."""
    heard, loss = noise(60_000, [0.5, 0.5]), {"at": 10_100, "samples": 5000, "inside": True}
    record, counts = receive(profile, heard, {"overflows": [loss]}, span=50_000, antennas=2)
    assert counts["gaps"] == 1 and least <= counts["lost"] <= most
    assert_in_place(record, heard)


@soapy
def test_two_channels_share_a_usrps_queue():
    stall = {"stalls": [{"at": 10_000, "samples": 250_000, "during": "read"}]}
    lost = [
        receive("usrp", noise(9, [0.1] * m).squeeze(), stall, span=400_000, antennas=m)[1]["lost"]
        for m in (1, 2)
    ]
    assert lost == [0, 250_000 - (192 // 2 + 14) * 2040 + 10_000]


@soapy
@pytest.mark.parametrize("levels", [[2.0, 0.1], [0.1, 2.0]])
def test_the_loudest_antenna_decides_the_gain_of_all(levels):
    heard = noise(300_000, levels)
    record, counts = receive("usrp", heard, span=250_000, antennas=2, rx_gain="auto")
    ticks, samples = on_air(record)[-20_000:], record.samples[-20_000:]
    gains = np.sqrt(np.mean(abs(samples) ** 2, 0) / np.mean(abs(heard[ticks]) ** 2, 0))
    assert counts["clipped"] and 0.1 < abs(samples.real).max() < 0.71
    assert gains[0] == pytest.approx(gains[1], rel=0.01)


@soapy
def test_every_channel_is_tuned_filtered_and_switched():
    keys = {
        "frequency": 915e6,
        "lo_offset": 2e6,
        "shifts_back": True,
        "rx_gain": 31,
        "time_source": "external",
    }
    with Device.open(played("usrp", antennas=2, **keys)) as device, Receiver(device):
        for channel in 0, 1:
            found = [
                getattr(device.handle, f"get{key}")(RX, channel) for key in ("Frequency", "Gain", "Bandwidth")
            ]
            assert found == [915e6, 31, 5e6]


@soapy
def test_a_channel_that_the_medium_does_not_feed_is_silent():
    heard, record = noise(20_000, [0.5])[:, 0], Record(10_000)
    with medium([(0, heard)]) as (address, _):
        counts = run(RadioSource(played("usrp", address=address, antennas=2)), record)["radio_source"]
    assert_in_place(record, np.stack([heard, 0 * heard], 1))
    assert counts["levels_dbfs"][1] is None


@soapy
def test_a_master_clock_that_is_too_fast_for_two_channels_fails_the_rehearsal_too():
    radio = played("usrp", antennas=2, args={"master_clock_rate": "32e6"})
    with Device.open(radio) as device, pytest.raises(RunError, match=r"exceeds the 30\.72 MHz"):
        Receiver(device)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"profile": "rtlsdr"}, "cannot receive on 2 antennas: the RTL-SDR has 1 receive channel$"),
        ({"antennas": 3}, "on 3 antennas: the Ettus USRP has 2 receive channels"),
        ({"channel": 1}, "on 2 antennas from channel 1 on"),
        ({"sample_rate": 40e6}, r"cannot do 40 MS/s on 2 antennas: the Ettus USRP then has 30\.72"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_before_it_is_opened(keys, message):
    with pytest.raises(InputError, match=message):
        RadioSource(RadioSettings(**{"profile": "usrp", "antennas": 2} | keys))


def test_a_radio_with_several_antennas_does_not_transmit():
    with pytest.raises(InputError, match="has 2 antennas, so it can only receive"):
        RadioSink(RadioSettings(profile="usrp", antennas=2))
