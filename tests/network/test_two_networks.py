"""A second network in the band, in the outside model of the air."""

import harder_air
import numpy as np
import pytest
from air import modulated, random_packets, source_grids

from teflow import Flowgraph, Frame, RunError, Scenario, blocks, decode
from teflow.network.nodes import Relay
from teflow.network.result import Result
from teflow.network.settings import NetworkSettings
from teflow.runtime.scheduler import Scheduler


@pytest.mark.slow
@pytest.mark.parametrize("ids", ["rival_id=7", "id=3,rival_id=0", "id=3,rival_id=259"])
def test_a_rival_with_another_id_is_ignored(ids):
    figures = harder_air.measure(f"static,rival_db=-20,rival_lead=5,{ids}", bursts=12)
    assert (figures["intact"], figures["foreign"], figures["relayed"]) == (1, 0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("ids", ["id=0", "id=3"])
def test_relays_leave_a_weaker_rival_with_the_same_id(ids):
    # What they had already scheduled for the rival costs depth + 1 bursts.
    assert harder_air.measure(f"static,rival_db=-20,rival_lead=5,{ids}", bursts=20)["intact"] >= 15 / 20


@pytest.mark.parametrize(
    ("ours", "theirs", "advised"), [(0, 7, False), (7, 0, False), (7, 7, True), (0, 0, True)]
)
def test_the_result_names_the_other_network(ours, theirs, advised):
    network = NetworkSettings(id=ours, burst_codewords=4)
    period = network.schedule().period
    samples = np.zeros((8, period), np.complex64)
    for number, start, size in (ours, 100, 1), (theirs, 100 + period // 2, 0.2):
        frame = Frame(id=number, burst_codewords=4)
        bursts = modulated(source_grids(random_packets(8, frame), frame), 1, frame)
        samples[:, start : start + bursts.shape[1]] = size * bursts
    graph = Flowgraph()
    graph.connect(
        blocks.VectorSource(samples.ravel()),
        graph.add(Relay(network, 1), "relay1", "relay1"),
        blocks.NullSink(),
    )
    (scheduler := Scheduler(graph.plan())).run()
    summary = Result(network, 0, scheduler.statistics, 0.0).as_dict()
    assert list(summary["other_networks"].values()) == [[{"id": theirs, "frame_version": 2 if theirs else 1}]]
    (note,) = summary["notes"]
    assert f"heard another network, with id {theirs}" in note and ("network.id" in note) == advised


@pytest.mark.slow
def test_a_recording_carries_its_id(tmp_path):
    Scenario(network={"id": 7, "relays": 1, "power_db": 50}).run(bursts=4, record=tmp_path)
    assert decode(tmp_path / "destination").packets_received == 4
    with pytest.raises(RunError, match="another network, with id 7"):
        decode(tmp_path / "destination", overrides={"network.id": 8})


def test_hosts_must_agree_on_the_id():
    assert len({Scenario(network={"id": each})._fingerprint() for each in (0, 7, 8)}) == 3
