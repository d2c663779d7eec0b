"""Networks whose channels change within a burst, on an air that shares no code with teflow and on teflow's own."""

import harder_air
import pytest
from support import simulate

from teflow import Scenario

MOVING = "echoes,fading=jakes,doppler="
ECHOES = {"taps_db": [0] * 6, "doppler_hz": 100}


@pytest.mark.parametrize(
    "case",
    [
        MOVING + "20",
        MOVING + "100,max_doppler_hz=100",
        "tuning_hz=1000",
        *(
            pytest.param(MOVING + case, marks=pytest.mark.slow)
            for case in (
                "20,power=45,constellation=qam64",
                "50,max_doppler_hz=50,pulses",
                "200,max_doppler_hz=200",
                "80,max_doppler_hz=80,burst_codewords=48",
                "100,max_doppler_hz=100,relays=8,code=te-cod",
            )
        ),
    ],
)
def test_packets_cross_the_harder_air(case):
    assert harder_air.measure(case, bursts=15)["intact"] >= 14 / 15


def test_training_for_100_hz_costs_an_eighth_of_the_goodput():
    rates = [Scenario(network={"max_doppler_hz": hz}).network.packet_rate for hz in (0, 100)]
    assert 0.87 < rates[1] / rates[0] < 0.9


@pytest.mark.parametrize("protocol", ["space-time", "direct", "repetition", "best-relay", "decode-forward"])
def test_a_run_that_suffers_from_doppler_names_a_remedy_that_works(protocol):
    def run(**keys):
        return simulate(
            "te_ciod_4", 15, channel=ECHOES, protocol=protocol, constellation="qam64", power_db=40, **keys
        )

    (note,) = (suffering := run()).notes
    assert "Doppler of about" in note
    mended = run(max_doppler_hz=float(note.rpartition("network.max_doppler_hz = ")[2]))
    assert suffering.packets_received < 12 < mended.packets_received
    assert not mended.notes


def test_a_weak_link_is_not_blamed_on_doppler():
    result = simulate("te_ciod_4", 20, channel=ECHOES | {"doppler_hz": 3}, power_db=16)
    assert result.packets_received < 15
    assert not result.notes


def test_relays_that_are_tuned_over_2_khz_apart_are_heard():
    assert harder_air.measure("tuning_hz=1000", bursts=15, seed=4)["intact"] >= 14 / 15
