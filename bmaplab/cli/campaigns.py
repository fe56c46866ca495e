"""The campaign command."""

from typing import Annotated

import typer

from bmaplab.cli import common as c


def campaign(
    file: Annotated[str, typer.Argument(help="A TOML or JSON campaign file.", show_default=False)],
    out: Annotated[str, c.option("The folder for the results. Points stored in it are reused.", "DIR")],
    workers: c.Workers = None,
    scheduler: Annotated[str | None, c.option("Run on the Dask cluster with this scheduler.", "ADDRESS")] = None,
    figures: Annotated[str | None, c.option("Also write each plot as pdf, svg or png.", "FORMAT")] = None,
    refresh: Annotated[bool, c.switch("--refresh", "Compute again the points that an older release stored.")] = False,
    table: Annotated[str | None, c.table("results, differences, or those of one measure, such as mean_delay")] = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
) -> None:
    """Sweep a model, and write results and a report. The same command resumes it.

    Exits 1 if a measure disagrees, 2 if every point fails, and else 0.
    """
    with c.one_message(file, locals()):
        output = c.output_of(locals(), file)
        from bmaplab.campaigns import run

        result = run.campaign(
            file, out, workers=workers, scheduler=scheduler, figures=figures, refresh=refresh, progress=True
        )
        output.show(result)
        if result.verdict == "disagree":
            raise typer.Exit(1)
        raise typer.Exit(c.BAD_INPUT if result.failed == result.points else 0)
