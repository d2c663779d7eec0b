"""A run seen in a browser: live on loopback, or saved as one HTML file."""

from teflow.dashboard.monitor import Monitor
from teflow.dashboard.page import save_report
from teflow.dashboard.running import Dashboard
from teflow.dashboard.server import Server

__all__ = ["Dashboard", "Monitor", "Server", "save_report"]
