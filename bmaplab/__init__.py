"""Simulate queues with bursty, correlated batch arrivals, solve them exactly, and compare the two.

The public API is the names in `bmaplab.public`. They are imported on first use, so that `bmaplab --help` is quick.
"""

import importlib.util
import typing

from bmaplab.shadowing import refuse_shadows

refuse_shadows()

__version__ = "0.2.0"

if typing.TYPE_CHECKING:
    from bmaplab.public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__" or not (name.startswith("_") or importlib.util.find_spec(f"bmaplab.{name}")):
            public = importlib.import_module("bmaplab.public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'bmaplab' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
