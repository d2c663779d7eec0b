import pytest
from support import random_file, simulate

import teflow
from teflow.phy import destination


@pytest.mark.parametrize(
    "keys",
    [
        {"fec": "ldpc-2/3", "waveform": "symbol", "csi": "ideal"},
        {"fec": "ldpc-3/4", "protocol": "decode-forward"},
        {"fec": "ldpc-5/6", "protocol": "repetition", "combine_direct": True},
        {"fec": "LDPC 1/2", "constellation": "bpsk", "burst_codewords": 1},
        {"fec": "ldpc-1/2", "code": "pciod", "constellation": "qpsk"},
    ],
    ids=str,
)
def test_every_kind_of_network_carries_it(keys):
    channel = {"ppm": 0} | ({"direct_path_db": -10} if "combine_direct" in keys else {})
    assert simulate("te_ciod_4", 6, channel=channel, power_db=35, **keys).packets_received == 6


@pytest.mark.slow
def test_it_gains_two_decibels_with_feedback_to_the_demapper(monkeypatch):
    def run(fec, power_db):
        return simulate("te_ciod_4", 120, fec=fec, power_db=power_db)

    with_feedback, convolutional = run("ldpc-1/2", 17), run("1/2", 19)
    monkeypatch.setattr(destination, "takes_feedback", lambda _: False)
    without = run("ldpc-1/2", 17)
    assert with_feedback.packets_received >= convolutional.packets_received > without.packets_received
    assert with_feedback.symbol_errors == without.symbol_errors


def test_a_recording_says_which_code_to_decode(tmp_path):
    sent = random_file(tmp_path / "sent", 1500)
    teflow.load("te_ciod_4", {"network.fec": "ldpc-3/4"}).build(sent, record=tmp_path).run()
    teflow.decode(tmp_path / "destination", output=tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
