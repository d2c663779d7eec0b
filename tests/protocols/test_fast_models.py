"""The fast engines, the streaming blocks and the closed forms, against each other and two outside models."""

import math

import numpy as np
import pytest
import reference_values

from teflow import InputError, load, sweep
from teflow.codes import make_constellation
from teflow.protocols import branch_model
from teflow.protocols.branches import Branches
from teflow.protocols.closed_forms import error_rates, fixed_gain, variable_gain

QPSK = make_constellation("qpsk")
UNEQUAL = {"h1": {"loss_db": -6}, "h2": {"loss_db": 4}, "g1": {"loss_db": 7}, "g3": {"loss_db": -2}}
RIVALS = reference_values.read("rival_ser")


def measure(engine, symbols, channel=None, **network):
    keys = {
        f"network.{key}": value for key, value in ({"fec": "none", "feedback_delay": 0} | network).items()
    }
    scenario = load("paper", keys | {f"channel.{key}": value for key, value in (channel or {}).items()})
    return sweep(scenario, {}, engine=engine, min_errors=10**9, max_symbols=symbols, workers=1).points[0]


def spread(point, rate="ser"):
    """The standard error."""
    return (point[f"{rate}_high"] - point[f"{rate}_low"]) / 3.92


@pytest.mark.parametrize(
    ("relays", "direct", "select", "law", "expected"),
    [
        (0, True, False, fixed_gain, [7.857e-2, 8.950e-3, 9.077e-4]),
        (1, False, False, fixed_gain, [2.116e-1, 4.196e-2, 6.300e-3]),
        (1, False, False, variable_gain, [1.817e-1, 1.980e-2, 1.853e-3]),
        (1, True, False, variable_gain, [2.416e-2, 3.095e-4, 2.939e-6]),
        (2, True, False, variable_gain, [7.831e-3, 1.151e-5, 1.022e-8]),
        (2, True, True, variable_gain, [1.207e-2, 2.331e-5, 2.065e-8]),
    ],
)
def test_closed_forms_give_known_values(relays, direct, select, law, expected):
    links = [Branches(((snr, snr),) * relays, snr * direct, select) for snr in (10, 100, 1000)]
    assert [error_rates(each, QPSK, law)["ser"] for each in links] == pytest.approx(expected, rel=6e-4)


@pytest.mark.parametrize("snr", [1e-2, 1.0, 1e10])
def test_closed_forms_keep_their_precision(snr):
    exact = 0.5 / (1 + snr) / (1 + math.sqrt(snr / (1 + snr)))
    bpsk = make_constellation("bpsk")
    # A relay with a perfect second hop is a direct link.
    for branches in Branches(direct=snr), Branches(((snr, 1e25),)):
        assert error_rates(branches, bpsk)["ber"] == pytest.approx(exact, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", ["bpsk", "qam8", "qam256", "psk16"])
def test_the_kernel_matches_the_closed_form_for_each_kind_of_constellation(name):
    branches, points = Branches(((30, 8), (5, 60)), 2.0, True), make_constellation(name, 20)
    count = 10**6
    sums = branch_model.count_errors(branches, points, 1, 0, count)
    exact = error_rates(branches, points)
    assert abs(sums[0, 0] - count * exact["ser"]) < 4 * math.sqrt(sums[0, 1])
    if points.grid:
        assert abs(sums[1, 0] - count * points.bits * exact["ber"]) < 4 * math.sqrt(sums[1, 1])


def test_the_kernels_counts_depend_on_the_key_and_the_span_alone():
    def counts(key, first, count):
        return branch_model.count_errors(Branches(((9, 9),) * 3, 1.0), QPSK, key, first, count)

    assert np.array_equal(counts(1, 5, 20_000), counts(1, 5, 777) + counts(1, 782, 19_223))
    assert not np.array_equal(counts(1, 5, 20_000), counts(2, 5, 20_000))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["kernel", "blocks"])
@pytest.mark.parametrize("row", RIVALS, ids=lambda row: "-".join(list(row.values())[:4]))
def test_the_engines_match_the_outside_model(row, engine):
    scheme = {"code" if row["scheme"] == "pciod" else "protocol": row["scheme"]}
    keys = {"relays": int(row["relays"]), "constellation": f"qam{row['points']}", "power_db": row["power_db"]}
    point = measure(engine, 10**6 if engine == "kernel" else 400_000, **scheme, **keys)
    expected = float(row["ser"])
    theirs = math.sqrt(expected / int(row["draws"]))  # at most, since each draw gives a probability
    assert abs(point["ser"] - expected) < 3.5 * math.hypot(spread(point), theirs)
    if row["scheme"] != "pciod":
        assert abs(point["ser_exact"] - expected) < 3 * theirs


@pytest.mark.parametrize("engine", ["kernel", "importance", "blocks"])
@pytest.mark.parametrize(
    ("protocol", "combine"),
    [
        ("direct", False),
        *((name, combine) for name in ("repetition", "best-relay") for combine in (False, True)),
    ],
)
def test_unequal_links_and_the_direct_path_match_the_closed_form(protocol, combine, engine):
    channel = {"links": UNEQUAL} | ({"direct_path_db": -4} if combine or protocol == "direct" else {})
    keys = {"protocol": protocol, "combine_direct": combine, "relays": 3, "power_db": 20}
    point = measure(engine, 400_000, channel, **keys)
    for rate in ("ser", "ber"):
        assert abs(point[rate] - point[f"{rate}_exact"]) < 3.5 * spread(point, rate)


@pytest.mark.parametrize("engine", ["kernel", "importance"])
def test_a_space_time_code_on_unequal_links_matches_the_blocks(engine):
    fast, slow = (measure(each, 600_000, {"links": UNEQUAL}, power_db=24) for each in (engine, "blocks"))
    assert abs(fast["ser"] - slow["ser"]) < 3.5 * math.hypot(spread(fast), spread(slow))


@pytest.mark.parametrize(
    ("engine", "keys", "word"),
    [
        ("kernel", {"protocol": "best-relay", "feedback_delay": 2}, "feedback_delay = 0"),
        ("kernel", {"protocol": "decode-forward"}, "fast model"),
        ("kernel", {"combine_direct": True}, "combine_direct"),
        ("kernel", {"channel": {"links.g1.fading": "none"}}, "none"),
    ],
)
def test_a_fast_engine_says_what_it_lacks(engine, keys, word):
    with pytest.raises(InputError, match=word):
        measure(engine, 1000, **keys)


def test_the_stored_values_come_from_the_outside_models():
    assert reference_values.rival_ser(RIVALS[0]) == RIVALS[0]
    row = reference_values.read("reference_ser")[3]
    again = reference_values.reference_ser(row | {"draws": "20000"})
    assert abs(float(again["ser"]) - float(row["ser"])) < 3 * float(again["std_error"])
