"""teflow reproduce"""

from pathlib import Path
from typing import Annotated, Any

import typer

from teflow.cli import options
from teflow.errors import trying_to


def reproduce(
    output: Annotated[Path, typer.Option(help="The folder for the figure and its data.")] = Path(
        "reproduction"
    ),
    effort: Annotated[
        float, typer.Option(min=0.001, max=1000, help="Scales every point's errors and budget.")
    ] = 1.0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    seed: options.SeedOption = None,
    as_json: options.JsonFlag = False,
) -> None:
    """Reproduce the paper's rate table and its figure of TE-CIOD against TE-COD."""
    from teflow._support.clashes import Use, check_apart
    from teflow._support.files import check_writable
    from teflow.cli.progress import ShareBar
    from teflow.experiment import reproduction

    figure = output / "figure.png"
    with trying_to(f"make the folder {output}"):
        output.mkdir(parents=True, exist_ok=True)
    figures, tables = (figure, figure.with_suffix(".pdf")), reproduction.data_files(output)
    for path in (written := [*figures, *tables.values()]):
        check_writable(path)
    check_apart([], [Use(path.name, path) for path in written])
    rates = reproduction.rate_table()
    with ShareBar() as bar:
        curves = reproduction.measure_curves(
            effort, seed or 0, bar.show, workers=workers, scheduler=scheduler
        )
    for name, curve in curves.items():
        curve.save(tables[name])
    for path in figures:
        reproduction.save_figure(curves, path, {"effort": effort, "seed": seed or 0})
    powers = {
        name: reproduction.power_needed(curves[name]) for name in ("te-ciod", "te-cod", "te-ciod-literal")
    }
    ahead, behind = powers["te-cod"] - powers["te-ciod"], powers["te-ciod-literal"] - powers["te-cod"]
    if as_json:
        summary = {"rates": rates, "power_db_at_1e-3": powers, "advantage_db": ahead, "figure": str(figure)}
        options.print_json(summary | {"curves": {name: curve.as_dict() for name, curve in curves.items()}})
    else:
        _print_rates(rates)
        typer.echo(
            f"\nAt SER 1e-3, TE-CIOD is {ahead:.2f} dB ahead of TE-COD;"
            f" with the relay gain as printed it is {behind:.2f} dB behind.\nThe figure is {figure}."
        )


def _print_rates(rates: list[dict[str, Any]]) -> None:
    lines = {"relays": [str(row["relays"]) for row in rates if row["code"] == rates[0]["code"]]}
    for title, cell in (
        ("rate, symbols/uses", "{symbols}/{uses}"),
        ("training uses per symbol", "{training_per_symbol:.2f}"),
    ):
        for row in rates:
            lines.setdefault(f"{row['code'].upper():8}{title}", []).append(cell.format(**row))
    for title, cells in lines.items():
        typer.echo(f"{title:32}" + "".join(f"{cell:>7}" for cell in cells))
