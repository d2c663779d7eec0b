"""What a relay must fit between hearing a burst and sending it on."""

from teflow.errors import InputError
from teflow.network.settings import NetworkSettings
from teflow.phy.interference.suppression import longest_wait
from teflow.radio.settings import RadioSettings

_READ_SECONDS = 0.002  # after a longer sleep, the CPU takes three times as long over a burst


def check_gap(network: NetworkSettings, radio: RadioSettings) -> None:
    waits = network.schedule().gap, read_size(network), receiver_lag(network)
    gap, read, lag = (1e3 * samples / network.sample_rate for samples in waits)
    if gap - read - lag < 1e3 * radio.least_lead:
        raise InputError(
            f"every burst would be late: of a gap of {gap:.2f} ms, a read takes {read:.2f}, the receiver waits"
            f" {lag:.2f} for more samples, and the radio needs a lead of {1e3 * radio.least_lead:g};"
            " raise network.turnaround"
        )


def receiver_lag(network: NetworkSettings) -> int:
    """The most samples that must follow a burst before a receiver has finished it."""
    return longest_wait(network.layout)


def read_size(network: NetworkSettings) -> int:
    """How many samples a relay reads at a time. A burst's last one may wait for the rest of its read."""
    schedule, brief = network.schedule(), round(_READ_SECONDS * network.sample_rate)
    # Where bursts come faster than that, the relay is never idle, and gains from taking several at once.
    wanted = brief if schedule.period > brief else 4 * schedule.period
    return max(64, min(wanted, (schedule.gap - receiver_lag(network)) // 8))
