"""Arrival processes."""

from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.composed import Sources, Superposition, arrival_process
from queuemodel.arrivals.explicit import BMAP, MAP, IndependentArrivals, PoissonArrivals
from queuemodel.arrivals.named import IPP, MMPP, MomentMAP, Renewal
from queuemodel.arrivals.on_off import OnOff
from queuemodel.arrivals.trace import Trace

__all__ = [
    "BMAP",
    "IPP",
    "MAP",
    "MMPP",
    "ArrivalProcess",
    "IndependentArrivals",
    "MomentMAP",
    "OnOff",
    "PoissonArrivals",
    "Renewal",
    "Sources",
    "Superposition",
    "Trace",
    "arrival_process",
]
