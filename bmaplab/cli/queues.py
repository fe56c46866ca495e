"""The commands that work on one queue."""

from typing import Annotated, Any

import typer

from bmaplab.cli import common as c
from bmaplab.signatures import takes_run_options
from queuemodel.errors import BadInput


def solve(
    model: c.Model = None,
    example: c.Example = None,
    tail: c.Tail = None,
    transient: c.Transient = None,
    method: c.Method = None,
    cutoff: Annotated[float, c.option("Endless lists stop where this much is left; 1e-16 if left out.", "P")] = 1e-16,
    plot: c.Plot = None,
    as_json: c.Json = False,
) -> None:
    """Solve a queue exactly."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        c.check_plot(plot)
        from analytic.solve import solve
        from bmaplab.presentation.results import presented

        solution = solve(queue, tail=c.numbers("tail", tail), transient=transient, method=method, cutoff=cutoff)
        c.show(presented(solution), as_json, plot)


@takes_run_options(before="plot", spelling=c.as_flag, rare=False)
def simulate(
    model: c.Model = None, example: c.Example = None, *, plot: c.Plot = None, as_json: c.Json = False, **flags: Any
) -> None:
    """Simulate a queue, with 95% confidence intervals."""
    with c.one_message(model, [*locals(), *flags]):
        queue = c.queue_of(model, example)
        c.check_plot(plot)
        from bmaplab import api

        c.show(api.simulate(queue, **c.run_options(flags)), as_json, plot)


@takes_run_options(before="plot", spelling=c.as_flag)
def validate(
    model: c.Model = None,
    example: c.Example = None,
    *,
    claims: Annotated[
        str | None, c.option("Judge these numbers: JSON like solve's, or CSV of name and value.", "FILE")
    ] = None,
    method: c.Method = None,
    plot: c.Plot = None,
    as_json: c.Json = False,
    **flags: Any,
) -> None:
    """Compare the exact solution, or your own numbers, with a simulation."""
    with c.one_message(model, [*locals(), *flags]):
        queue = c.queue_of(model, example)
        c.check_plot(plot)
        from bmaplab import api

        result = api.validate(queue, claims=claims, method=method, **c.run_options(flags))
        c.show(result, as_json, plot)
        if as_json and result.basis == "consistency":
            typer.echo(result.notes[0], err=True)
        raise typer.Exit(result.exit_status)


def size(
    model: c.Model = None,
    example: c.Example = None,
    loss: Annotated[float | None, c.option("The largest loss probability allowed.", "P")] = None,
    delay_tail: Annotated[str | None, c.option("Ask that P(delay > T) be at most P, such as 20,1e-6.", "T,P")] = None,
    vary: Annotated[
        str | None,
        c.option("capacity (the default for a loss), servers, or both: the capacity follows the servers.", "KEY"),
    ] = None,
    as_json: c.Json = False,
) -> None:
    """Find the smallest capacity, or number of servers, that meets a target."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        from bmaplab import api
        from bmaplab.presentation.tables import Page

        target = tuple(c.numbers("delay_tail", delay_tail.replace(":", ","))) if delay_tail else None
        found = api.size(queue, loss=loss, delay_tail=target, vary=vary, progress=True)  # type: ignore[arg-type]
        rows = [{found.key: found.value, **found.metrics}]
        if found.one_less and found.one_less.keys() == found.metrics.keys():
            rows.insert(0, {found.key: found.value - 1, **found.one_less})
        heading = f"{found.key} = {found.value} is the least that meets the target."
        c.show(found, as_json, text=Page(heading, [rows], found.notes).text())


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to print or write.", show_default=False)] = None,
    out: Annotated[str | None, c.option("Write it to this file, to edit.", "FILE")] = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """List the shipped models, or write one out."""
    with c.one_message():
        import json

        from bmaplab.examples import example, example_names, example_text
        from bmaplab.presentation.output_files import check_output
        from queuemodel.readers.text_files import write_whole

        if name is None:
            if out is not None:
                raise BadInput("--out", "name the example too: bmaplab examples NAME --out FILE.")
            listed = {each: example_text(each).split("\n")[0].lstrip("# ") for each in example_names()}
            lines = [f"{each:27}{about}" for each, about in listed.items()]
            print(
                json.dumps(listed)
                if as_json
                else "\n".join([*lines, "", "To edit one: bmaplab examples NAME --out model.toml"])
            )
            return
        wants_json = as_json or (out or "").lower().endswith(".json")
        text = json.dumps(example(name).to_dict(), indent=2) + "\n" if wants_json else example_text(name)
        if out is None:
            print(text, end="")
        else:
            check_output(out, overwrite=force)
            write_whole(out, text)
            typer.echo(f"Wrote {out}.", err=True)
