"""What each direction of a duplex link carried."""

from typing import Any

from teflow.network.figures import Figures

DIRECTIONS = {"forward": ("source", "destination"), "back": ("destination", "source")}


def directions(figures: Figures, period: float) -> dict[str, dict[str, Any]]:
    """Rates are in bits for each second of air time in which that end took its turns, one each `period`."""
    links = {node: each["link"] for node, each in figures.each("traffic").items() if each["link"]}
    found = {}
    for name, (sender, hearer) in DIRECTIONS.items():
        if (sent := links.get(sender)) and (heard := links.get(hearer)):
            seconds = sent["packets_sent"] * period
            found[name] = {
                "coding": sent["coding"],
                "rate": 8 * sent["room"] / seconds if seconds else None,
                "goodput": 8 * heard["bytes_delivered"] / seconds if seconds else None,
                "packets_sent": sent["packets_sent"],
                "packets_received": heard["packets_heard"],
                "retransmissions": sent["packets_retransmitted"],
                "round_trip": sent["round_trip"],
                "delivered": heard["messages_delivered"],
                "dropped": sent["messages_dropped"] + sent["messages_abandoned"],
            }
    return found
