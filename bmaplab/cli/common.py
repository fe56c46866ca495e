"""The options that commands share, and how a command ends."""

import json
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer

from queuemodel.errors import BadInput, NoExactSolution

if TYPE_CHECKING:
    from queuemodel.queue import Queue

BAD_INPUT, NO_EXACT_SOLUTION, FAULT, INTERRUPTED = 2, 4, 70, 130


def option(help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


def switch(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


Model = Annotated[str | None, typer.Argument(help="A TOML or JSON model file.", metavar="[MODEL]", show_default=False)]
Example = Annotated[str | None, option("A shipped model, in place of MODEL.", "NAME")]
Json = Annotated[bool, switch("--json", "Print only JSON.")]
Force = Annotated[bool, switch("--force", "Overwrite the file if it exists.")]
Plot = Annotated[str | None, option("Also draw the results: .png, .svg or .pdf.", "FILE")]
Tail = Annotated[str | None, option("Add P(delay > t) for these times, such as 1,2,5.", "TIMES")]
Transient = Annotated[int | None, option("Follow the first K slots from the initial state.", "K")]
Method = Annotated[str | None, option("chain, embedded, roots or approximation.", "NAME")]
Engine = Annotated[str | None, option("compiled (the default) or simpy.", "NAME")]
Length = Annotated[float | None, option("Slots or time units per replication, after the warm-up.", "T")]
WarmUp = Annotated[float | None, option("Time dropped from each replication. Chosen by a pilot run if left out.", "T")]
Replications = Annotated[int | None, option("Independent replications; 32 if left out.", "R")]
Precision = Annotated[float | None, option("Run until each relative half-width is within this, such as 0.01.", "P")]
Budget = Annotated[float | None, option("The most events that a run may grow to.", "EVENTS")]
Seed = Annotated[int | None, option("Fixes the result. Random, and reported, if left out.", "S")]
Workers = Annotated[int | None, option("All cores if left out.", "W")]
Rare = Annotated[bool, switch("--rare", "Estimate a small loss probability by splitting.")]
RareOrNot = Annotated[
    bool | None,
    switch("--rare/--no-rare", "Estimate the loss by splitting. If left out, only where a plain run cannot."),
]


@contextmanager
def one_message(model: str | None = None, options: Any = ()) -> Iterator[None]:
    """Ends a command that fails with one message. An error names one of `options` as its flag, or else `model`."""
    try:
        yield
    except BadInput as error:
        if error.file is None and error.key in options:
            error = BadInput("--" + error.key.replace("_", "-"), error.problem)
        elif model:
            error = error.in_file(model)
        _fail(f"Error: {error}", BAD_INPUT)
    except NoExactSolution as error:
        _fail(f"{model}: {error}" if model else str(error), NO_EXACT_SOLUTION)
    except MemoryError:
        _fail("Error: this needs more memory than there is. Make the model or the run smaller.", BAD_INPUT)
    except KeyboardInterrupt:
        _fail("Interrupted.", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (typer.Exit, typer.Abort):
        raise
    except Exception:  # Python's own status for this, 1, would read as "disagree"
        _fail(f"{traceback.format_exc()}\nThis is a fault in bmaplab. Please report it, with the model.", FAULT)


def _fail(message: str, status: int) -> None:
    print(message, file=sys.stderr)
    raise typer.Exit(status)


def queue_of(model: str | None, example: str | None) -> "Queue":
    if (model is None) == (example is None):
        raise BadInput("", "give either a model file or --example NAME. `bmaplab examples` lists the names.", "")
    from bmaplab import examples
    from queuemodel.model_file import load

    if model in examples.example_names() and not os.path.exists(model):
        raise BadInput("", f"there is no such file. For the shipped model, write --example {model}.", model)
    return examples.example(str(example)) if model is None else load(model)


def numbers(key: str, text: str | None) -> list[float]:
    from queuemodel.readers.numerals import number_of

    parts = (text or "").replace(",", " ").split()
    values = [value for part in parts if (value := number_of(part)) is not None]
    if len(values) < len(parts):
        raise BadInput(key, f'"{text}" is not a list of numbers. Write them with commas, such as 1,2,5.')
    return values


def check_plot(file: str | None) -> None:
    from bmaplab.presentation.output_files import picture_format

    if file is not None:
        picture_format(file)


def show(result: Any, as_json: bool, plot: str | None = None, text: str | None = None) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else text or result, flush=True)
    if plot is not None:
        result.plot(plot)
