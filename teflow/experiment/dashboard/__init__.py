"""A run seen in a browser: live on loopback, or saved as one HTML file."""

from teflow.experiment.dashboard.monitor import Monitor
from teflow.experiment.dashboard.page import save_report
from teflow.experiment.dashboard.server import Server

__all__ = ["Monitor", "Server", "save_report"]
