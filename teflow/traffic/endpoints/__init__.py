"""Where the messages of a duplex link come from and go to. Nothing here ever waits."""

from teflow.traffic.endpoints.endpoint import Endpoint
from teflow.traffic.endpoints.opening import Carries, check_endpoint, open_endpoint

__all__ = ["Carries", "Endpoint", "check_endpoint", "open_endpoint"]
