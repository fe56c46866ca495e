"""The commands that check bmaplab itself."""

from typing import Annotated

import typer

from bmaplab.cli import common as c
from bmaplab.cli.output import tell

Harsh = Annotated[bool, c.switch("--harsh", "Draw models at the extremes of load, size, rarity and unit of time.")]


def selfcheck(
    models: Annotated[int, c.option("How many random models; 100 if left out.", "N")] = 100,
    harsh: Harsh = False,
    seed: c.Seed = None,
    workers: c.Workers = None,
    out: Annotated[str, c.option("Where to write the models that fail; here if left out.", "DIR")] = ".",
    table: Annotated[str | None, c.table("outcomes or failures")] = None,
    export: c.Export = None,
    force: c.Force = False,
    plot: c.Plot = None,
    as_json: c.Json = False,
) -> None:
    """Compare the solvers and both engines on random models. Exits 1 if one fails."""
    with c.one_message(None, locals()):
        output = c.output_of(locals())
        from pathlib import Path

        from bmaplab import api
        from bmaplab.presentation.output_files import check_output
        from queuemodel.files.model_file import save

        check_output(Path(out, "selfcheck.toml"))
        result = api.selfcheck(models, harsh=harsh, seed=seed, workers=workers)
        try:
            output.show(result)
        finally:
            for failure in result.failures:
                file = Path(out, f"selfcheck-{'harsh-' * harsh}{result.seed}-{failure.number}.toml")
                if not file.exists():
                    save(failure.queue, file)
                tell(f"Model {failure.number} is in {file}.")
        raise typer.Exit(1 if result.failures else 0)


def calibrate(
    runs: Annotated[int, c.option("Runs in all; 1,500 if left out.", "N")] = 1500,
    harsh: Harsh = False,
    seed: c.Seed = None,
    workers: c.Workers = None,
    export: c.Export = None,
    force: c.Force = False,
    as_json: c.Json = False,
) -> None:
    """Measure how often intervals cover and verdicts err. Takes up to an hour."""
    with c.one_message(None, locals()):
        output = c.output_of(locals())
        from bmaplab.calibration import calibration

        output.show(calibration(runs, seed, workers, harsh))
