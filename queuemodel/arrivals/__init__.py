"""Arrival processes."""

from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.composed import Sources, Superposition, arrival_process
from queuemodel.arrivals.explicit import BMAP, MAP, IndependentArrivals, PoissonArrivals
from queuemodel.arrivals.on_off import OnOff
from queuemodel.arrivals.trace import Trace

__all__ = [
    "BMAP",
    "MAP",
    "ArrivalProcess",
    "IndependentArrivals",
    "OnOff",
    "PoissonArrivals",
    "Sources",
    "Superposition",
    "Trace",
    "arrival_process",
]
