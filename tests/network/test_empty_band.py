"""In an empty band, no stage of a receiver may harm the bursts or report a neighbour."""

import harder_air
import pytest
from support import simulate

from teflow import Frame
from teflow.phy.direct import heard_directly
from teflow.phy.estimation.decision_directed import make_refiner


def one_loud(relays, first_hop_db=0):
    """The last relay is 30 dB louder at the destination than the others, and hears the source so much worse."""
    links = {f"g{k}": {"loss_db": 30} for k in range(1, relays)} | {f"h{relays}": {"loss_db": first_hop_db}}
    return {"fading": "none", "links": links}


def assert_unharmed(bursts, channel, **keys):
    result = simulate("te_ciod_4", bursts, channel=channel, **keys)
    assert (result.packets_received, result.neighbours) == (bursts, {})


@pytest.mark.slow
def test_qam64_crosses_the_noise_of_an_idle_converter():
    assert harder_air.measure("power=40,constellation=qam64,floor=floor-pwm", bursts=30)["intact"] == 1


def test_the_best_relay_is_known_though_it_forwards_no_noise():
    places = {"source": [0, 0], "destination": [1000, 0]} | {f"relay{k}": [100, 10 * k] for k in range(1, 5)}
    assert_unharmed(60, {"fading": "none", "places": places}, protocol="best-relay", power_db=25)


@pytest.mark.parametrize("relays", [2, 4, 8])
def test_a_loud_relay_that_is_not_chosen_is_no_neighbour(relays):
    assert_unharmed(30, one_loud(relays, 45), protocol="best-relay", relays=relays, power_db=55)


@pytest.mark.slow
def test_nor_is_it_where_echoes_favour_one_of_its_pilot_carriers():
    channel = one_loud(4, 40) | {"fading": "rayleigh", "taps_db": [0, -3, -6]}
    on, off = (
        simulate("te_ciod_4", 100, channel=channel, protocol="best-relay", power_db=55, defences_off=off)
        for off in ([], "all")
    )
    assert on.packets_received >= off.packets_received - 1


def test_a_loud_relay_that_awaits_its_slot_is_no_neighbour():
    keys = {"protocol": "repetition", "relays": 8, "constellation": "qam256", "backoff_db": 24}
    assert_unharmed(12, one_loud(8) | {"ppm": 0}, power_db=55, **keys)


def test_best_relay_still_hears_a_real_neighbour():
    channel = one_loud(4, 45) | {"interferers": {"it": {"kind": "tone", "hz": 171_300, "level_db": -10}}}
    result = simulate("te_ciod_4", 30, channel=channel, protocol="best-relay", power_db=55)
    assert result.as_dict()["neighbours"]["destination"][0]["offset_hz"] == pytest.approx(171_300, abs=40e3)


@pytest.mark.parametrize("beside_relays", [False, True])
def test_the_second_pass_has_the_rows_of_the_burst_whatever_it_decodes(beside_relays):
    frame = Frame(relays=8)
    assert make_refiner(heard_directly(frame, beside_relays)).space.weights.shape[1] == frame.payload_rows
