"""Add a release's examples and manual to tests/data/releases.tar.xz, with data that its own code stores.

    mkdir build/old && git archive 71661b0 | tar x -C build/old
    python tools/store_release.py second build/old

tests/project/test_releases.py holds today's code to all that is in the archive, under the release's name.
A calibration is measured on virtual radios, so this needs SoapySDR. Equal files are stored once.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import teflow

ARCHIVE = Path(__file__).resolve().parents[1] / "tests/data/releases.tar.xz"
MESSAGE = b"".join(b"line %d of a message that a release sent\n" % n for n in range(12))
PACKET_BYTES = 100

# Few bursts with little silence between them, and coarse samples, keep a recording small.
RECORDED = """
network = { relays = 2, constellation = "qam16", power_db = 40, turnaround = 0, redundancy = 0, fec = "FEC" }
channel = { fading = "none", ppm = 20, adc_bits = 8 }
"""
CALIBRATED = """
calibration = "calibration.json"
network = { relays = 2, power_db = 40 }
channel = { fading = "none" }
radios.all = { profile = "usrp", virtual = true }
radios.relay2 = { virtual = { latency = 40 } }
"""


def command(*arguments: str, data: bytes = b"") -> bytes:
    return subprocess.check_output([sys.executable, "-m", "teflow", *arguments], input=data)


def has(module: str) -> bool:
    return find_spec(f"teflow.{module}") is not None


def store_recording(name: str, fec: str, *traffic: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        (flowgraph := Path(scratch, "recorded.toml")).write_text(RECORDED.replace("FEC", fec))
        command("run", str(flowgraph), "--record", f"{scratch}/heard", *traffic, data=MESSAGE)
        for path in Path(scratch, "heard").glob("destination.*"):
            Path(name + path.suffix).write_bytes(path.read_bytes())


def store_file_packets() -> None:
    graph = teflow.load("paper", {"network.redundancy": 1, "network.burst_codewords": 4}).build("message")
    graph.connect("data", sink := teflow.blocks.VectorSink())
    graph.run()
    np.save("file_packets.npy", sink.items)


def store_stream_packets() -> None:
    from teflow.phy.streams import ByteEncoder, DatagramEncoder

    def save(name: str, packets: list) -> None:
        np.save(name, [np.frombuffer(packet.pack(PACKET_BYTES), np.uint8) for packet in packets])

    stream = ByteEncoder(PACKET_BYTES, 1)
    packets = [stream.next(MESSAGE[at:][: stream.room]) for at in range(0, len(MESSAGE), stream.room)]
    packets.append(stream.next(b""))
    while not stream.done:
        packets.append(stream.next(None))
    save("stream_packets.npy", packets)

    datagrams, lines = DatagramEncoder(PACKET_BYTES, len(MESSAGE) * 10), MESSAGE.splitlines()
    for line in lines:
        datagrams.add(line)
    save("datagram_packets.npy", [datagrams.next() for _ in lines])


def store_checkpoint() -> None:
    def interrupt(share: float) -> None:
        if share:
            raise KeyboardInterrupt

    arguments = {"over": {"network.power_db": [15, 20]}, "min_errors": 10**9, "max_symbols": 4 * 10**6}
    Path("checkpoint.json").write_text(json.dumps(arguments))
    with contextlib.suppress(KeyboardInterrupt):
        teflow.sweep(teflow.load("../flowgraphs/paper.toml"), **arguments, workers=1, watch=interrupt)


def store_data() -> None:
    """Runs with the release's code, in the folder that it fills."""
    from teflow.transport.keys import read_key

    Path("message").write_bytes(MESSAGE)
    command("keygen", "link.key")
    Path("link.public").write_bytes(read_key(Path("link.key")).public)
    Path("calibrated.toml").write_text(CALIBRATED)
    command("radio", "calibrate", "calibrated.toml")
    Path("run.json").write_bytes(
        command("run", "te_ciod_4", "--bursts=20", "--burst-log=bursts.csv", "--json")
    )
    command("sweep", "paper", "--over=network.power_db=15,20", "--output=sweep.json", "--output=sweep.csv")
    store_checkpoint()
    store_file_packets()
    store_recording("file", "1/2", "--input=message")
    if has("phy.ldpc"):
        store_recording("ldpc", "ldpc-3/4", "--input=message")
    if has("phy.streams"):
        store_recording("stream", "1/2", "--input=-", "--output=-")
        store_stream_packets()
    if has("companion"):
        for path in Path("../flowgraphs").glob("**/*.toml"):
            if path.stem in ("companion", "crowded_band", "bench_mixed", "channel_filter", "places"):
                command("show", str(path), f"--output={path.stem}.grc")


def gather(tree: Path) -> dict[str, bytes]:
    pages = [page for page in [tree / "README.md", *tree.glob("docs/*.md")] if has_listings(page)]
    examples = [*tree.glob("flowgraphs/**/*.*"), *tree.glob("hw/profiles/*")]
    with tempfile.TemporaryDirectory(dir=tree) as scratch:
        variables = os.environ | {"PYTHONPATH": str(tree), "XDG_DATA_HOME": scratch}
        script = f"import runpy; runpy.run_path({str(Path(__file__).resolve())!r})['store_data']()"
        subprocess.run([sys.executable, "-c", script], cwd=scratch, env=variables, check=True)
        stored = [path for path in Path(scratch).rglob("*") if path.is_file()]
        files = {f"stored/{path.relative_to(scratch)}": path.read_bytes() for path in stored}
    return files | {str(path.relative_to(tree)): path.read_bytes() for path in pages + examples}


def has_listings(page: Path) -> bool:
    return any(f"```{language}" in page.read_text(encoding="utf-8") for language in ("python", "toml"))


def add_to_archive(release: str, tree: Path) -> None:
    files = {f"{release}/{name}": content for name, content in gather(tree).items()}
    if ARCHIVE.exists():
        with tarfile.open(ARCHIVE) as archive:
            others = [each for each in archive.getmembers() if not each.name.startswith(f"{release}/")]
            files |= {member.name: archive.extractfile(member).read() for member in others}
    first_with: dict[bytes, str] = {}
    with tarfile.open(ARCHIVE, "w:xz", preset=9) as archive:
        for name, content in sorted(files.items()):
            member = tarfile.TarInfo(name)
            member.mode = 0o600
            if first_with.setdefault(content, name) == name:
                member.size = len(content)
            else:
                member.type, member.linkname = tarfile.LNKTYPE, first_with[content]
            archive.addfile(member, io.BytesIO(content))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name")
    parser.add_argument("tree", type=Path, help="the release's files")
    options = parser.parse_args()
    add_to_archive(options.name, options.tree.resolve())


if __name__ == "__main__":
    main()
