"""The commands that make models from traces, and traces from models."""

from pathlib import Path
from typing import Annotated

import typer

from bmaplab.cli import common as c


def fit(
    trace: Annotated[str, typer.Argument(help="A trace file, or a model file that replays one.", show_default=False)],
    phases: Annotated[int, c.option("The number of phases.", "M")],
    out: Annotated[str | None, c.option("The model file to write; TRACE-fit.toml, here, if left out.", "FILE")] = None,
    values: Annotated[
        str | None, c.option("interarrivals, timestamps or counts; inferred if left out.", "KIND")
    ] = None,
    column: Annotated[str | None, c.option("The column's name, or its number from 1.", "NAME")] = None,
    slot: Annotated[float | None, c.option("Turn times into counts per slot of this width.", "WIDTH")] = None,
    decimal: Annotated[str | None, c.option("The decimal mark, if the file leaves it open.", "MARK")] = None,
    queue: Annotated[
        str | None, c.option("A model file; its queue is fed by the trace and by the fit.", "MODEL")
    ] = None,
    starts: Annotated[int, c.option("How many starts of EM; 12 if left out.", "N")] = 12,
    seed: Annotated[int, c.option("Fixes the starts; 0 if left out.", "S")] = 0,
    plot: c.Plot = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """Fit a BMAP or D-BMAP to a trace, and write it as a model file."""
    with c.one_message(None, locals()):
        from bmaplab import fitting
        from bmaplab.presentation.output_files import check_output
        from queuemodel.model_file import load

        out = out or f"{Path(trace).stem}-fit.toml"
        check_output(out, overwrite=force, sources=[trace])
        c.check_plot(plot)
        keys = {"values": values, "column": column, "slot": slot, "decimal": decimal, "starts": starts, "seed": seed}
        result = fitting.fit(trace, phases, queue=load(queue) if queue else None, **keys)  # type: ignore[arg-type]
        result.save(out)
        c.show(result, as_json, plot)
        typer.echo(f"Wrote {out}.", err=True)


def traffic(
    model: c.Model = None,
    example: c.Example = None,
    out: Annotated[str | None, c.option("Write a sample trace to this file.", "FILE")] = None,
    length: Annotated[
        float | None, c.option("Its slots or time units; about 100,000 customers if left out.", "T")
    ] = None,
    values: Annotated[
        str | None, c.option("interarrivals (the default) or timestamps; counts if slotted.", "KIND")
    ] = None,
    seed: c.Seed = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """Describe a model's arrivals, and write a sample trace."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        from bmaplab import traffic_summary
        from bmaplab.presentation.output_files import check_output

        if out is not None:
            check_output(out, overwrite=force, sources=[model, getattr(queue.arrivals, "file", None)])
        c.show(traffic_summary.traffic(queue, out, length=length, seed=seed, values=values), as_json)
