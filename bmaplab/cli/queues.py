"""The commands that work on one queue."""

from typing import Annotated, Any

import typer

from bmaplab.cli import common as c
from bmaplab.cli.output import say, tell
from bmaplab.signatures import takes_run_options
from queuemodel.errors import BadInput


def solve(
    model: c.Model = None,
    example: c.Example = None,
    tail: c.Tail = None,
    quantiles: c.Quantiles = None,
    measures: c.Measures = None,
    transient: c.Transient = None,
    times: c.Times = None,
    method: c.Method = None,
    cutoff: Annotated[float, c.option("Endless lists stop where this much is left; 1e-16 if left out.", "P")] = 1e-16,
    table: c.Table = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
) -> None:
    """Solve a queue exactly."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        output = c.output_of(locals(), model, *c.traces_of(queue))
        from analytic.queue.solve import solve
        from bmaplab.presentation.labels import Labels
        from bmaplab.presentation.results import Solution, presented

        lists: dict[str, Any] = {"tail": tail, "quantiles": quantiles, "measures": measures, "times": times}
        lists = {name: c.items(text) for name, text in lists.items()}
        solution = solve(queue, transient=transient, method=method, cutoff=cutoff, **lists)
        output.show(presented(Solution, solution, Labels.of(queue)))


@takes_run_options(before="table", spelling=c.as_flag, rare=False)
def simulate(
    model: c.Model = None,
    example: c.Example = None,
    *,
    table: c.Table = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
    **flags: Any,
) -> None:
    """Simulate a queue, with 95% confidence intervals."""
    with c.one_message(model, [*locals(), *flags]):
        queue = c.queue_of(model, example)
        output = c.output_of(locals(), model, *c.traces_of(queue))
        from bmaplab import api

        output.show(api.simulate(queue, **c.run_options(flags)))


@takes_run_options(before="table", spelling=c.as_flag)
def validate(
    model: c.Model = None,
    example: c.Example = None,
    *,
    claims: Annotated[
        str | None, c.option("Judge these numbers: JSON like solve's, or CSV of name and value.", "FILE")
    ] = None,
    method: c.Method = None,
    table: c.Table = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
    **flags: Any,
) -> None:
    """Compare the exact solution, or your own numbers, with a simulation."""
    with c.one_message(model, [*locals(), *flags]):
        queue = c.queue_of(model, example)
        output = c.output_of(locals(), model, claims, *c.traces_of(queue))
        from bmaplab import api

        result = api.validate(queue, claims=claims, method=method, **c.run_options(flags))
        output.show(result)
        if as_json and result.basis == "consistency":
            tell(result.notes[0])
        raise typer.Exit(result.exit_status)


def size(
    model: c.Model = None,
    example: c.Example = None,
    loss: Annotated[float | None, c.option("The largest loss probability allowed.", "P")] = None,
    delay_tail: Annotated[str | None, c.option("Ask that P(delay > T) be at most P, such as 20,1e-6.", "T,P")] = None,
    wait_tail: Annotated[str | None, c.option("Ask that P(wait > T) be at most P.", "T,P")] = None,
    delay_quantile: Annotated[
        str | None, c.option("Ask that the P quantile of the delay be at most T, such as 0.99,20.", "P,T")
    ] = None,
    wait_quantile: Annotated[str | None, c.option("The same for the wait.", "P,T")] = None,
    mean_delay: Annotated[float | None, c.option("The largest mean delay allowed.", "T")] = None,
    mean_wait: Annotated[float | None, c.option("The largest mean wait allowed.", "T")] = None,
    abandonment: Annotated[float | None, c.option("The largest abandonment probability allowed.", "P")] = None,
    service_level: Annotated[
        str | None, c.option("Ask that the share P of all who come start service within T, such as 20,0.8.", "T,P")
    ] = None,
    vary: Annotated[
        str | None,
        c.option(
            "capacity (the default for a loss), servers, both (the capacity follows the servers), or rate.", "KEY"
        ),
    ] = None,
    confidence: Annotated[float, c.option("Of an answer that must be simulated; 0.95 if left out.", "P")] = 0.95,
    seed: c.Seed = None,
    budget: Annotated[float | None, c.option("The most events for each simulated trial.", "EVENTS")] = None,
    table: Annotated[str | None, c.table("answer, or trials")] = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
) -> None:
    """Find the least capacity or servers, or the highest arrival rate, that meets a target."""
    with c.one_message(model, locals()):
        queue = c.queue_of(model, example)
        output = c.output_of(locals(), model, *c.traces_of(queue))
        from bmaplab import api

        pairs = {"delay_tail": delay_tail, "wait_tail": wait_tail, "service_level": service_level}
        pairs |= {"delay_quantile": delay_quantile, "wait_quantile": wait_quantile}
        targets: dict[str, Any] = {name: c.items(text.replace(":", ",")) for name, text in pairs.items() if text}
        targets |= {"loss": loss, "abandonment": abandonment, "mean_delay": mean_delay, "mean_wait": mean_wait}
        targets["vary"] = vary
        output.show(api.size(queue, confidence=confidence, seed=seed, budget=budget, progress=True, **targets))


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
        from bmaplab.presentation.tables import Page, Table
        from queuemodel.files.whole_files import write_whole

        if name is None:
            if out is not None:
                raise BadInput("--out", "name the example too: bmaplab examples NAME --out FILE.")
            listed = {each: example_text(each).split("\n")[0].lstrip("# ") for each in example_names()}
            table = Table({"name": list(listed), "what it is": list(listed.values())})
            page = Page("", [table], ending="To edit one: bmaplab examples NAME --out model.toml")
            say(json.dumps(listed) if as_json else page.text())
            return
        wants_json = as_json or (out or "").lower().endswith(".json")
        text = json.dumps(example(name).to_dict(), indent=2) + "\n" if wants_json else example_text(name)
        if out is None:
            say(text, end="")
        else:
            check_output(out, overwrite=force)
            write_whole(out, text)
            tell(f"Wrote {out}.")
