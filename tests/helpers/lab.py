"""Nodes as separate commands, on loopback or each in a network namespace of its own."""

import csv
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from support import COMMAND

from teflow import Block, In, Out


class Gate(Block):
    """Lets as many packets through as a file says, so that a test decides when each stage of a run begins."""

    input = In()
    output = Out()
    path: Path
    ratio = None

    def start(self):
        self._held = []

    def ready(self):
        while self._held and self.output.sent < int(self.path.read_text() or 0):
            self.output.send(self._held.pop(0)[None])
        self.wait_for(timeout=0.02)
        return not self._held

    def work(self, packets):
        self._held = list(packets)


def wait_until(condition):
    while not condition():
        time.sleep(0.05)


def free_ports(count):
    """Below the range that the system hands out, so that nobody takes them meanwhile."""
    for first in range(10_000 + socket.htons(time.time_ns() // 1000 % 65536) % 400 * 50, 32_000, 50):
        try:
            with ExitStack() as held:
                for port in range(first, first + count):
                    held.enter_context(socket.create_server(("127.0.0.1", port)))
        except OSError:
            continue
        return first
    raise AssertionError("no free ports")


class Namespaces:
    """Hosts on one bridge. All of it lives in a namespace of its own, with no way out."""

    def __init__(self, names, cleanup):
        self._cleanup = cleanup
        self._switch = self._hold(["unshare", "--user", "--map-root-user", "--net"])
        self._ip(self._switch, "link add name lab type bridge", "link set lab up")
        self.addresses = {name: f"192.0.2.{number}" for number, name in enumerate(names, 1)}
        self.enter = {}
        for name, address in self.addresses.items():
            host = self.enter[name] = self._hold([*self._switch, "unshare", "--net"])
            self._ip(self._switch, f"link add name {name} type veth peer name eth0 netns {host[-1]}")
            self._ip(self._switch, f"link set {name} master lab up")
            self._ip(host, f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")

    def plug(self, name, plugged):
        self._ip(self._switch, f"link set {name} {'master lab' if plugged else 'nomaster'}")

    def _hold(self, command):
        holder = subprocess.Popen([*command, "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self._cleanup.enter_context(holder)
        holder.stdin.write(b"\n")
        assert holder.stdout.read(1)
        return ["nsenter", "--preserve-credentials", "--user", "--net", "--target", str(holder.pid)]

    def _ip(self, enter, *commands):
        subprocess.run([*enter, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


class Lab:
    def __init__(self, folder, cleanup, enter=None):
        self.folder, self._cleanup, self._enter = folder, cleanup, enter or {}
        self.nodes = {}

    def start(self, node, *more, host=None):
        files = {
            "source": ["--input", "sent"],
            "destination": ["--output", "got", "--burst-log", "log.csv", "--json"],
        }
        command = [
            *self._enter.get(host or node, []),
            *COMMAND,
            "run",
            "lab.toml",
            "--node",
            node,
            *files.get(node, []),
            *more,
        ]
        name = host or node
        with (self.folder / f"{name}.out").open("w") as out, (self.folder / f"{name}.err").open("w") as err:
            process = self.nodes[name] = subprocess.Popen(command, cwd=self.folder, stdout=out, stderr=err)
        self._cleanup.enter_context(process)
        self._cleanup.callback(process.kill)
        return process

    def await_burst(self, number):
        wait_until(lambda: max(self.heard(1), default=-1) >= number or self.nodes["destination"].poll())
        assert self.nodes["destination"].poll() is None, self.said("destination")

    def said(self, node):
        return (self.folder / f"{node}.err").read_text()

    def await_words(self, node, words, times=1):
        wait_until(lambda: self.said(node).count(words) >= times or self.nodes[node].poll() is not None)
        assert words in self.said(node)

    def heard(self, relay):
        """The numbers of the bursts in which the destination has heard a relay."""
        if not (log := self.folder / "log.csv").exists():
            return []
        rows = csv.DictReader(log.read_text().rpartition("\n")[0].splitlines())
        return [int(row["burst"]) for row in rows if row["relay"] == str(relay) and row["snr_db"]]

    def exits(self, *nodes):
        return {node: self.nodes[node].wait() for node in nodes or self.nodes}


class Attenuator(Block):
    """Turns its samples down between two moments of air time."""

    input = In()
    output = Out()
    db: float
    start_at: float
    stop_at: float = 1e9

    def work(self, samples):
        seconds = (self.input.tick + np.arange(len(samples))) / self.sample_rate_in
        return np.where(
            (self.start_at <= seconds) & (seconds < self.stop_at), samples * 10 ** (-self.db / 20), samples
        )
