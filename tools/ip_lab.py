"""Two hosts that only a teflow link joins, each in a network namespace with no way out. It needs no root."""

import hashlib
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

ADDRESSES = {"near": ("192.0.2.1", "2001:db8::1"), "far": ("192.0.2.2", "2001:db8::2")}
PLACES = {"source": ["--input", "tun://near"], "destination": ["--output", "tun://far"]}
_SINK = """
import hashlib, socket, time
with socket.create_server(("192.0.2.2", 5001)) as server:
    print(flush=True)
    peer, checksum, size = server.accept()[0], hashlib.sha256(), 0
    began = time.monotonic()
    while data := peer.recv(1 << 16):
        checksum.update(data)
        size += len(data)
    print(size, time.monotonic() - began, checksum.hexdigest())
"""
_SENDER = """
import socket, sys
with socket.create_connection(("192.0.2.2", 5001)) as peer, open(sys.argv[1], "rb") as file:
    peer.sendfile(file)
    peer.shutdown(socket.SHUT_WR)
    peer.recv(1)
"""


class IpLab:
    """teflow runs on the near host. Once it has the far interface open, that is moved to the far host."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder, self._cleanup, self.nodes = folder, cleanup, dict[str, subprocess.Popen[str]]()
        self.enter = {"near": self._hold(["unshare", "--user", "--map-root-user", "--net"])}
        self.enter["far"] = self._hold([*self.enter["near"], "unshare", "--net"])
        self._ip("near", "link set lo up")

    def start(self, *arguments: str, node: str | None = None) -> None:
        """The whole network, or one node of it."""
        own = ["--node", node, *PLACES.get(node, [])] if node else [*PLACES["source"], *PLACES["destination"]]
        command = [sys.executable, "-m", "teflow", "run", *arguments, *own, "--json"]
        with (self.folder / f"{node or 'all'}.json").open("w") as out:
            self.nodes[node or "all"] = self.run("near", *command, stdout=out)

    def configure(self, *hosts: str) -> None:
        """Give each interface its addresses, as soon as teflow has made it."""
        for host in hosts or ADDRESSES:
            while host not in self._ip("near", "link show"):
                if all(each.poll() is not None for each in self.nodes.values()):
                    raise RuntimeError("teflow ended before it made its interfaces")
                time.sleep(0.1)
            if host == "far":
                self._ip("near", f"link set far netns {self.enter['far'][-1]}")
            four, six = ADDRESSES[host]
            self._ip(host, f"address add {four}/24 dev {host}", f"address add {six}/64 dev {host} nodad")
            self._ip(host, f"link set {host} up")

    def await_answer(self) -> None:
        while not self.ping(1, deadline=1):
            pass

    def ping(self, count: int, *options: str, six: bool = False, deadline: float = 60) -> list[float]:
        """The round trip of each ping that returned, in milliseconds, by the system's own ping."""
        command = [
            "ping",
            "-n",
            "-c",
            str(count),
            "-i",
            "0.2",
            "-w",
            str(deadline),
            *options,
            ADDRESSES["far"][six],
        ]
        said = self.run("near", *command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL).communicate()[0]
        replies = re.findall(r"icmp_seq=(\d+) .*time=([\d.]+) ms$", said, re.MULTILINE)
        return [
            float(trip) for number, trip in replies if int(number) <= count
        ]  # it goes on until it has so many

    def send(self, path: Path) -> subprocess.Popen[str]:
        """Begin a transfer by the kernel's TCP."""
        sink = self.run("far", sys.executable, "-c", _SINK, stdout=subprocess.PIPE)
        assert sink.stdout and sink.stdout.readline()
        self.run("near", sys.executable, "-c", _SENDER, str(path))
        return sink

    def received(self, sink: subprocess.Popen[str], path: Path) -> float:
        """Wait for that transfer, check it, and return its bits a second."""
        size, seconds, digest = sink.communicate()[0].split()
        if digest != hashlib.sha256(path.read_bytes()).hexdigest():
            raise RuntimeError("the file arrived damaged")
        return 8 * int(size) / float(seconds)

    def stop(self, node: str = "all") -> dict[str, Any]:
        """By Ctrl-C. Returns what it counted."""
        self.nodes[node].send_signal(signal.SIGINT)
        self.nodes[node].wait()
        return json.loads((self.folder / f"{node}.json").read_text())

    def run(self, host: str, *command: str, **options: Any) -> subprocess.Popen[str]:
        process = subprocess.Popen([*self.enter[host], *command], cwd=self.folder, text=True, **options)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    def _hold(self, command: list[str]) -> list[str]:
        holder = subprocess.Popen([*command, "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._cleanup.enter_context(holder)
        assert holder.stdin and holder.stdout and holder.stdin.write(b"\n") and holder.stdout.read(1)
        return ["nsenter", "--preserve-credentials", "--user", "--net", "--target", str(holder.pid)]

    def _ip(self, host: str, *commands: str) -> str:
        command = [*self.enter[host], "ip", "-batch", "-"]
        return subprocess.run(
            command, input="\n".join(commands), text=True, check=True, stdout=subprocess.PIPE
        ).stdout
