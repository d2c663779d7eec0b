"""The `teflow` command. Exit 0: done. 1: the run failed. 2: bad input. 130: interrupted."""

import atexit
import gc
import sys
import warnings
from typing import Annotated, Any

import typer

from teflow._version import __version__
from teflow.cli import (
    blocks,
    code,
    companion,
    compare,
    compile,
    decode,
    init,
    keygen,
    radio,
    redraw,
    reproduce,
    run,
    show,
    sweep,
    trace,
)
from teflow.cli.encoding import spell_what_cannot_be_encoded
from teflow.cli.hangup import interrupt_on_hang_up
from teflow.cli.standard_streams import check_output, guard_standard_streams
from teflow.errors import InputError, TeflowError, TeflowWarning

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(init.init)
app.command()(run.run)
app.command()(decode.decode)
app.command()(trace.trace)
app.command()(show.show)
app.command()(blocks.blocks)
app.command()(companion.companion)
app.command()(sweep.sweep)
app.command()(compare.compare)
app.command()(redraw.redraw)
app.command()(reproduce.reproduce)
app.command()(code.code)
app.command("compile")(compile.compile_)
app.command()(keygen.keygen)
app.add_typer(radio.app, name="radio")


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Distributed space-time codes over relay networks, simulated or on radios."""
    if version or context.invoked_subcommand is None:
        typer.echo(f"teflow {__version__}" if version else context.get_help())
        raise typer.Exit


def main() -> None:
    python_warning = warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, TeflowWarning):
            _say("warning", message)
        else:
            python_warning(message, category, *where, **more)

    # Numba's many objects live until the end, and searching them for garbage would take a fifth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    warnings.showwarning = show_warning
    guard_standard_streams()
    spell_what_cannot_be_encoded()
    interrupt_on_hang_up()
    try:
        status = app(standalone_mode=False)
        check_output()
        sys.exit(status)
    except TeflowError as error:
        print(error.trace, end="", file=sys.stderr)
        _say("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except Exception as error:
        # Typer's usage errors have no public class.
        if not hasattr(error, "format_message"):
            raise
        _say("error", error.format_message())
        sys.exit(2)


def _say(level: str, message: object) -> None:
    line = "".join(each if each.isprintable() else " " for each in str(message))
    print(f"{level}: {line}", file=sys.stderr)
