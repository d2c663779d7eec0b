"""Runs one node of a flowgraph whose other nodes run elsewhere, from the same file."""

import contextlib
import hashlib
import secrets
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import Field

from teflow._support.settings import Settings
from teflow._support.units import SECONDS
from teflow.blocks.io.probe import Watches, set_watches, watches_of
from teflow.blocks.io.scope import MAX_SCOPES, add_scopes, scoped_ports, without_views
from teflow.blocks.io.zeromq import guard_for
from teflow.errors import InputError, RunError, check_names, warn, within
from teflow.launching.control import REPORT_SECONDS, mark_lost
from teflow.launching.ending import Ending, Stage, heeding_signals, interrupt_with
from teflow.launching.launcher import Session, supervise
from teflow.launching.membership import Coordinator, Member, Status
from teflow.launching.partition import (
    PATIENCE_SECONDS,
    Route,
    give_up_on_the_absent,
    partition,
    stop_awaiting,
)
from teflow.launching.supervisor import Rules
from teflow.launching.wind_down import keep_traffic_close, wind_down_order
from teflow.runtime import Flowgraph
from teflow.runtime.plan import Plan
from teflow.runtime.ports import Port
from teflow.runtime.scheduler import Statistics
from teflow.transport import LinkLostError
from teflow.transport.sockets import Endpoint, is_local, resolve

_STALL_SECONDS = 60.0
_NOTICE_SECONDS = 5.0
_MOST_REPORT_BYTES = 1 << 24
_BRIEF_SECONDS = 1.0
"""How long a node that must go still listens to the others."""


class LinksSettings(Settings):
    """[links]: how nodes that run with --node reach each other."""

    port: Annotated[int, Field(ge=1, le=65535)] = 5600
    """The first TCP port. Each link takes one more."""
    key: Path | None = None
    """From `teflow keygen`. It is required beyond loopback."""
    insecure: bool = False
    """Allow links beyond loopback without a key."""
    timeout: Annotated[float, Field(ge=0.5, le=3600)] = 5.0
    """A node that is silent for this many seconds is dead."""
    wait: Annotated[float, Field(ge=0, le=86400), SECONDS] = 60.0
    """How many seconds the start waits for missing relays, and a relay that is cut off for the others."""


def coordinator_of(graph: Flowgraph) -> str:
    """The node that gathers the counters."""
    nodes = graph.nodes.values()
    return "destination" if "destination" in nodes else max(nodes)


def launch_node(
    graph: Flowgraph,
    node: str,
    hosts: Mapping[str, str],
    links: LinksSettings,
    fingerprint: str,
    watch: Callable[[Session], None] | None = None,
    duration: float | None = None,
) -> Statistics:
    """Wait for the other nodes, then run this one. The coordinator's statistics cover them all."""
    plan = graph.plan()
    nodes = sorted({graph.nodes[block] for block in plan.blocks})
    check_names("--node", [node], nodes)
    crossings = sorted(
        {
            (str(out), graph.nodes[to.block])
            for out, to in plan.edges
            if graph.nodes[out.block] != graph.nodes[to.block]
        }
    )
    fingerprint += hashlib.sha256(repr(crossings).encode()).hexdigest()  # they decide the ports
    address = _address_book(nodes, hosts, links.port, len(crossings))
    with heeding_signals() as ending, ending.deferring(), contextlib.ExitStack() as cleanup:
        peers = _join(graph, node, nodes, address(coordinator_of(graph), 0), links, fingerprint)
        cleanup.callback(peers.endpoint.close, REPORT_SECONDS)
        own_watches = watches_of(plan.blocks)
        if isinstance(peers, Coordinator):
            peers.status.scopes, peers.status.watches = scoped_ports(graph), own_watches
        _await_start(peers, ending)
        if isinstance(peers, Member):
            plan = _with_scopes(graph, peers.status, own_watches)
        keep_traffic_close(plan, graph.nodes)

        def route(output: Port, there: str) -> Route:
            here = graph.nodes[output.block]
            return Route(
                address(here, 1 + crossings.index((str(output), there))),
                PATIENCE_SECONDS if graph.dispensable & {here, there} else None,
                links.key,
                links.insecure,
                links.timeout,
            )

        def gathered(own: Statistics) -> Statistics:
            whole = own | peers.statistics
            for other, cause in peers.lost.items():
                whole = mark_lost(
                    whole, other, [b.name for b in plan.blocks if graph.nodes[b] == other], cause
                )
            return without_views(whole, own_watches)

        def shared_stage() -> Stage:
            """SIGTERM or a hang-up at a relay is about its host, and must not end the others' run."""
            private = node in _helpers(graph) and ending.interrupted and not ending.by_keyboard
            return Stage.RUNNING if private and not peers.status.stage else ending.stage

        def follow(session: Session) -> None:
            nonlocal own_watches
            session.watches = own_watches
            if watch:
                watch(session)
            own_watches = session.watches
            if isinstance(peers, Coordinator):
                peers.status.watches = own_watches
            else:
                session.watches_from_afar = peers.status.watches

        rules = Rules(
            _STALL_SECONDS,
            wind_down_order(plan),
            duration,
            sees_every_node=False,
            others_know=lambda: bool(peers.status.stage),
        )
        error: BaseException | None = None
        try:
            part = partition(plan, graph.nodes, route)[node]
            statistics = _run(node, part, peers, ending, shared_stage, rules, follow)
        except BaseException as caught:
            statistics, error = getattr(caught, "statistics", {}), caught
        in_order = not error or (
            isinstance(error, KeyboardInterrupt) and ending.interrupted and shared_stage()
        )
        complaint = "" if in_order else str(error) or "it was interrupted"
        _take_leave(peers, statistics, shared_stage(), links.timeout, complaint)
        ending.reach(peers.status.stage)
        if isinstance(error, KeyboardInterrupt) or (
            ending.interrupted and (not error or isinstance(error, LinkLostError))
        ):
            raise interrupt_with(gathered(statistics))
        if error:
            vars(error)["statistics"] = gathered(statistics)
            raise error
        return gathered(statistics)


def _helpers(graph: Flowgraph) -> set[str]:
    """The dispensable nodes whose end is not the run's. A duplex link's source may vanish, but may also finish."""
    return graph.dispensable - {"source"}


def _address_book(
    nodes: list[str], hosts: Mapping[str, str], port: int, links: int
) -> Callable[[str, int], str]:
    check_names("hosts", hosts, nodes)
    if hosts and (homeless := [node for node in nodes if node not in hosts]):
        raise InputError(f"hosts: {', '.join(homeless)} must have an address too")
    if port + links > 65535:
        raise InputError(f"links.port: {links + 1} ports are needed, and {port} leaves too few")

    def address(node: str, offset: int) -> str:
        host = hosts.get(node, "localhost")
        try:
            return resolve(
                f"tcp://{f'[{host}]' if host.count(':') > 1 and '[' not in host else host}:{port + offset}"
            )
        except InputError:
            raise InputError(f"hosts.{node}: {host!r:.80} is not a host's name or IP address") from None

    if len({is_local(address(node, 0)) for node in nodes}) > 1:
        raise InputError(
            "hosts: other hosts cannot reach a node on loopback; give each node its host's address"
        )
    return address


def _join(
    graph: Flowgraph, node: str, nodes: list[str], address: str, links: LinksSettings, fingerprint: str
) -> Coordinator | Member:
    with within("links"):
        guard = guard_for(address, links.key, links.insecure, links.timeout)
    if node == (coordinator := coordinator_of(graph)):
        endpoint = Endpoint.bind(address, most_bytes=_MOST_REPORT_BYTES, guard=guard)
        others = [each for each in nodes if each != node]
        return Coordinator(
            endpoint, others, graph.dispensable, fingerprint, links.timeout, links.wait, _helpers(graph)
        )
    timeout = links.timeout + links.wait * (node in graph.dispensable)
    return Member(Endpoint.connect(address, guard=guard), node, coordinator, fingerprint, timeout)


def _await_start(peers: Coordinator | Member, ending: Ending) -> None:
    notice_due, awaited = time.monotonic() + _NOTICE_SECONDS, None
    while peers.status.state != "running":
        if ending.interrupted:
            raise KeyboardInterrupt
        if peers.status.state == "over":
            raise RunError("the run is over already")
        time.sleep(REPORT_SECONDS)
        peers.exchange("waiting", {}, Stage.RUNNING)
        if (
            time.monotonic() > notice_due
            and peers.status.state == "waiting"
            and awaited != peers.status.missing
        ):
            awaited = peers.status.missing
            warn(f"waiting for {', '.join(awaited)} (a node with another key is never heard)")


def _with_scopes(graph: Flowgraph, status: Status, own_watches: Watches) -> Plan:
    """Add the coordinator's scopes. They add no link, and leave every stream as it is."""
    for port in status.scopes[:MAX_SCOPES]:
        with contextlib.suppress(InputError):  # a block may be on one host alone, as those of --record are
            add_scopes(graph, [port])
    set_watches(graph.blocks.values(), status.watches | own_watches)
    return graph.plan()


def _run(
    node: str,
    part: Plan,
    peers: Coordinator | Member,
    ending: Ending,
    shared_stage: Callable[[], Stage],
    rules: Rules,
    watch: Callable[[Session], None],
) -> Statistics:
    agreed_at = time.monotonic()

    def keep_in_touch(session: Session) -> None:
        nonlocal agreed_at
        peers.exchange("running", session.statistics, shared_stage())
        ending.reach(peers.status.stage)
        if shared_stage() == ending.stage:
            agreed_at = time.monotonic()
        elif time.monotonic() - agreed_at > _BRIEF_SECONDS:  # the others had no such signal
            ending.reach(Stage.STOPPED)
        session.statistics = session.statistics | peers.statistics
        for other in peers.status.missing:
            stop_awaiting(part, other)
        if peers.status.draining:
            give_up_on_the_absent(part)
        if peers.status.state == "over":
            session.cancel()
        watch(session)

    return supervise({node: part}, f"inproc://{secrets.token_hex(8)}", None, ending, rules, keep_in_touch)


def _take_leave(
    peers: Coordinator | Member, statistics: Statistics, stage: Stage, timeout: float, error: str
) -> None:
    """Hand over, or gather, the last counters."""
    deadline = time.monotonic() + (min(timeout, _BRIEF_SECONDS) if stage is Stage.STOPPED else timeout)
    while time.monotonic() < deadline:
        peers.exchange("failed" if error else "done", statistics, stage, error)
        if peers.settled:
            return
        time.sleep(REPORT_SECONDS / 4)
