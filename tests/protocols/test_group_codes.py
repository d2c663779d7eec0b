"""Codes that are decoded in groups, in the fused kernel and in whole networks."""

import math

import numpy as np
import pytest
from support import ROOT, random_file, simulate

from teflow import load
from teflow.channel.random import stream_key
from teflow.network.settings import NetworkSettings
from teflow.protocols.paper_model import count_errors

PCIOD = {"code": "pciod", "relays": 8, "constellation": "qam16"}
QUASI = {"code": str(ROOT / "flowgraphs/designs/quasi_orthogonal.toml"), "constellation": "qam16"}
# From `tools/rival_model.py pciod 8 16 POWER_DB`, whose 4 million draws leave an error below 1 %.
RIVAL_SER = {22: 8.96e-2, 25: 2.13e-2, 28: 2.98e-3}


def measure(count, importance=False, **keys):
    """The SER and its standard error."""
    network = NetworkSettings(**keys)
    mean, square, _ = (
        count_errors(network, stream_key(0, f"groups {importance}"), 0, count, importance)[0] / count
    )
    return np.array([mean, math.sqrt((square - mean**2) / count)]) / network.design.symbols


@pytest.mark.slow
@pytest.mark.parametrize("power_db", RIVAL_SER)
def test_pciod_matches_the_rival_model_in_the_kernel_and_in_the_blocks(power_db):
    expected = RIVAL_SER[power_db]
    for importance in (False, True):
        ser, error = measure(300_000, importance, power_db=power_db, **PCIOD)
        assert abs(ser - expected) < 3 * math.hypot(error, 0.005 * expected)
    result = simulate("paper", 200, fec="none", power_db=power_db, **PCIOD)
    error = measure(result.symbols // 8, power_db=power_db, **PCIOD)[1]
    assert abs(result.ser - expected) < 3 * math.hypot(error, 0.005 * expected)


def test_the_quasi_orthogonal_design_gives_the_same_in_the_kernel_and_in_the_blocks():
    result = simulate("paper", 100, fec="none", power_db=25, **QUASI)
    ser, error = measure(result.symbols // 4, power_db=25, **QUASI)
    assert abs(result.ser - ser) < 3 * math.sqrt(2) * error


@pytest.mark.slow
@pytest.mark.parametrize("keys", [PCIOD | {"power_db": 32}, QUASI | {"power_db": 36}], ids=["pciod", "quasi"])
def test_importance_sampling_agrees_with_plain_and_needs_fewer_codewords(keys):
    (weighted, weighted_error), (plain, plain_error) = (
        measure(300_000, True, **keys),
        measure(3_000_000, **keys),
    )
    assert abs(weighted - plain) < 3 * math.hypot(weighted_error, plain_error)
    assert weighted_error**2 < 10 * plain_error**2 / 2


def test_pciod_is_about_2_5_decibels_ahead_of_te_ciod_at_2_bits_per_use():
    def power_for_3e_3(**keys):
        powers = np.arange(31.0, 26, -1)
        rates = [measure(200_000, True, power_db=each, **keys)[0] for each in powers]
        return np.interp(math.log(3e-3), np.log(rates), powers)

    assert 2.2 < power_for_3e_3(relays=8, constellation="qam32") - power_for_3e_3(**PCIOD) < 2.8


@pytest.mark.parametrize("keys", [PCIOD, QUASI], ids=["pciod", "quasi"])
def test_a_file_arrives_over_ofdm(tmp_path, keys):
    files = random_file(tmp_path / "sent", 20_000), tmp_path / "got"
    simulate("te_ciod_4", files=files, **keys)
    assert files[1].read_bytes() == files[0].read_bytes()


@pytest.mark.needs("soapy")
def test_a_file_crosses_the_virtual_radios_with_pciod(tmp_path):
    sent = random_file(tmp_path / "sent", 10_000)
    load("virtual_radios", {"network.code": "pciod"}).run(sent, tmp_path / "got")
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
