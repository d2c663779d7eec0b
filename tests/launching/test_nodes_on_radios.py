"""Each node as a command of its own, on the real drivers."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from drivers import relay_bed
from lab import free_ports
from support import random_file

from teflow import decode


@pytest.mark.needs("drivers")
def test_four_commands_deliver_a_file_and_record_what_they_hear(tmp_path):
    bed, sent = relay_bed(tmp_path), random_file(tmp_path / "sent", 8000)
    network = 'relays = 2\nconstellation = "qpsk"\nfrequency = 915e6\nsample_rate = 2e6\n'
    links = f"port = {free_ports(12)}\ntimeout = 30\n"
    tables = f"[network]\n{network}[links]\n{links}{bed.radios_table(tx_gain=20, rx_gain=20)}"
    (bed.folder / "bench.toml").write_text(tables)
    record = ["--record", tmp_path]
    flags = {
        "source": ["--transmit", "--input", sent],
        "relay1": ["--transmit", *record],
        "relay2": ["--transmit"],
        "destination": ["--output", tmp_path / "got", "--json", *record],
    }
    assert bed.environment  # built once, before four threads ask for it
    with ThreadPoolExecutor(4) as pool:
        done = list(
            pool.map(lambda node: bed.teflow("run", "bench.toml", "--node", node, *flags[node]), flags)
        )
    assert [each.returncode for each in done] == [0] * 4, [each.stderr for each in done]
    result = json.loads(done[-1].stdout)
    assert (tmp_path / "got").read_bytes() == sent.read_bytes()
    assert (result["lost_nodes"], result["uncalibrated"]) == ([], ["relay1", "relay2"])
    assert result["radios"]["relay2"]["queued"] == result["bursts_received"] == result["bursts_sent"]

    assert sorted(path.stem for path in tmp_path.glob("*.sigmf-meta")) == ["destination", "relay1"]
    assert decode(tmp_path / "relay1").bursts_received == result["bursts_sent"]
    decode(tmp_path / "destination", tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == sent.read_bytes()
