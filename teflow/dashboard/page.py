"""The page as one document, which is the same live and saved."""

import base64
import functools
import hashlib
import json
from importlib import resources
from pathlib import Path
from string import Template

from teflow._support.files import write_file
from teflow.dashboard.monitor import Monitor

_SCRIPTS = ("elements", "plots", "network_plots", "network", "scope_plots", "scopes", "parameters", "page")


def save_report(monitor: Monitor, path: str | Path) -> None:
    """Write the run as an HTML file that needs nothing else."""
    write_file(path, render(monitor))


def render(monitor: Monitor, token: str | None = None) -> bytes:
    """With a token, the page goes on asking its server for the state."""
    data = json.dumps({"setup": monitor.setup, "state": monitor.state(), "token": token}, allow_nan=False)
    page = Template(_static("page.html")).substitute(
        policy=policy(live=token is not None),
        style=_static("page.css"),
        script=_script(),
        data=data.replace("<", "\\u003c"),  # so that no name can end the element
    )
    return page.encode()


def policy(live: bool) -> str:
    """The Content-Security-Policy: only the page's own script and style, and only its own server."""
    return (
        f"default-src 'none'; script-src {_digest(_script())}; style-src {_digest(_static('page.css'))};"
        f" img-src data:; base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * live
    )


def _script() -> str:
    return "".join(_static(f"{name}.js") for name in _SCRIPTS)


@functools.cache
def _static(name: str) -> str:
    return (resources.files(__package__) / "static" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
