"""The commands that make models from traces, and traces from models."""

from typing import Annotated

import typer

from bmaplab.cli import common as c
from bmaplab.cli.output import tell


def fit(
    trace: Annotated[str, typer.Argument(help="A log, or a model file that replays one.", show_default=False)],
    phases: Annotated[str, c.option("The number of phases; auto, which chooses it, if left out.", "M")] = "auto",
    out: Annotated[str | None, c.option("The model file to write; TRACE-fit.toml, here, if left out.", "FILE")] = None,
    values: Annotated[
        str | None, c.option("interarrivals, timestamps or counts; inferred if left out.", "KIND")
    ] = None,
    column: Annotated[
        str | None, c.option("The column's name, or its number from 1; date,time for two.", "NAME")
    ] = None,
    slot: Annotated[float | None, c.option("Turn times into counts per slot of this width.", "WIDTH")] = None,
    decimal: Annotated[str | None, c.option("The decimal mark, if the file leaves it open.", "MARK")] = None,
    date_format: Annotated[str | None, c.option("The form of the dates, as in '%d/%m/%Y %H:%M:%S'.", "FORM")] = None,
    header: Annotated[bool | None, c.switch("--header/--no-header", "Whether a first row of 0 is a heading.")] = None,
    unit: Annotated[str | None, c.option("Turn plain times into seconds from ns, us, ms, s, min, h or d.", "U")] = None,
    count_column: Annotated[str | None, c.option("How many arrivals each row brings; false for one.", "NAME")] = None,
    bin: Annotated[float | None, c.option("The width of the bins of counts.", "WIDTH")] = None,
    time: Annotated[str | None, c.option("slotted or continuous: the model to fit to counts in bins.", "KIND")] = None,
    service_column: Annotated[
        str | None, c.option("Also fit a law to the service times in this column.", "NAME")
    ] = None,
    service_unit: Annotated[str | None, c.option("Their unit, as for --unit.", "U")] = None,
    service_law: Annotated[str, c.option("phase_type or empirical; auto if left out.", "KIND")] = "auto",
    batch_column: Annotated[
        str | None, c.option("The size of the batch that took each service time; false for none.", "NAME")
    ] = None,
    queue: Annotated[
        str | None, c.option("A model file; its queue is fed by the trace and by the fit.", "MODEL")
    ] = None,
    starts: Annotated[int, c.option("How many starts of EM; 12 if left out.", "N")] = 12,
    seed: Annotated[int, c.option("Fixes the starts; 0 if left out.", "S")] = 0,
    table: Annotated[
        str | None, c.table("statistics, orders, queueing, distribution, autocorrelation, dispersion or service")
    ] = None,
    export: c.Export = None,
    plot: c.Plot = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """Fit a BMAP or D-BMAP, and a law of service times, to a log, and write them as a model file."""
    flags = dict(locals())
    with c.one_message(None, flags):
        from bmaplab.fitting.fit import fit as fit_log
        from bmaplab.presentation.output_files import check_output
        from queuemodel.files.model_file import load
        from queuemodel.readers.unpacking import split_name

        log = split_name(trace)[0]
        out = out or f"{log.stem}-fit.toml"
        check_output(out, overwrite=force, sources=[str(log)])
        output = c.output_of(flags, str(log), out, queue)
        keys = {name: value for name, value in flags.items() if name not in ("out", *vars(output))}
        keys["queue"] = load(queue) if queue else None
        result = fit_log(**keys)
        result.save(out)
        output.show(result)
        tell(f"Wrote {out}.")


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
    table: Annotated[str | None, c.table("statistics, autocorrelation or dispersion")] = None,
    export: c.Export = None,
    plot: c.Plot = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """Describe a model's arrivals, and write a sample trace."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        output = c.output_of(locals(), model, out, *c.traces_of(queue))
        from bmaplab import traffic_summary
        from bmaplab.presentation.output_files import check_output

        if out is not None:
            check_output(out, overwrite=force, sources=[model, *c.traces_of(queue)])
        output.show(traffic_summary.traffic(queue, out, length=length, seed=seed, values=values))
