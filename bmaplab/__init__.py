"""Queues with bursty, correlated batch arrivals: simulate them, solve them exactly, and compare the two.

Describe a `Queue`, or `load` one from a model file. Then `solve`, `simulate` or `validate` it, `size` its buffer or its
servers, or sweep it in a `campaign`. `fit` makes a model from a log. Each has its own `help`.

>>> import bmaplab as bl
>>> queue = bl.Queue(bl.PoissonArrivals(rate=0.8), bl.Exponential(mean=1))
>>> round(bl.solve(queue).metrics["mean_in_system"], 6)
4.0
"""

import importlib.util
import typing

from bmaplab.shadowing import refuse_shadows

refuse_shadows()

__version__ = "0.3.0"

if typing.TYPE_CHECKING:
    from bmaplab.public import *  # noqa: F403
else:
    # The names are imported on first use, so that `bmaplab --help` is quick.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not (name.startswith("_") or importlib.util.find_spec(f"bmaplab.{name}")):
            public = importlib.import_module("bmaplab.public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'bmaplab' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
