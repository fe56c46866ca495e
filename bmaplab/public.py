"""The whole public API, as `bmaplab.<name>`."""

from analytic.queue.relations import convert_epoch
from analytic.queue.roots.lee import joint_generating_function
from bmaplab.api import assert_agrees, selfcheck, simulate, size, solve, validate
from bmaplab.campaigns.results import Campaign
from bmaplab.campaigns.run import campaign, open_campaign
from bmaplab.examples import example, example_names
from bmaplab.fitting.fit import fit
from bmaplab.fitting.result import Fit
from bmaplab.presentation.results import Simulation, Solution, Validation
from bmaplab.selfcheck_result import SelfCheck
from bmaplab.sizing.queue.result import Sizing
from bmaplab.traffic_summary import Traffic, traffic
from queuemodel.arrivals import (
    BMAP,
    IPP,
    MAP,
    MMPP,
    IndependentArrivals,
    MomentMAP,
    OnOff,
    PoissonArrivals,
    Renewal,
    Sources,
    Superposition,
    Trace,
)
from queuemodel.distributions import (
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Hyperexponential,
    Lognormal,
    Pareto,
    PhaseType,
    Pmf,
    Poisson,
    TwoMoments,
    Uniform,
    Weibull,
)
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.files.model_file import load, save
from queuemodel.queue import Queue
from queuemodel.queue.initial import Initial
from queuemodel.queue.rules import Bulk, Interruptions
from queuemodel.queue.service_sequences import SemiMarkov, ServiceTrace
from queuemodel.queue.vacations import Vacations
from sim.queue.own_rules import Linger, QueueState

__all__ = [
    "BMAP",
    "IPP",
    "MAP",
    "MMPP",
    "BadInput",
    "Bulk",
    "Campaign",
    "Deterministic",
    "Empirical",
    "Erlang",
    "Exponential",
    "Fit",
    "Gamma",
    "Geometric",
    "Hyperexponential",
    "IndependentArrivals",
    "Initial",
    "Interruptions",
    "Linger",
    "Lognormal",
    "MomentMAP",
    "NoExactSolution",
    "OnOff",
    "Pareto",
    "PhaseType",
    "Pmf",
    "Poisson",
    "PoissonArrivals",
    "Queue",
    "QueueState",
    "Renewal",
    "SelfCheck",
    "SemiMarkov",
    "ServiceTrace",
    "Simulation",
    "Sizing",
    "Solution",
    "Sources",
    "Superposition",
    "Trace",
    "Traffic",
    "TwoMoments",
    "Uniform",
    "Vacations",
    "Validation",
    "Weibull",
    "assert_agrees",
    "campaign",
    "convert_epoch",
    "example",
    "example_names",
    "fit",
    "joint_generating_function",
    "load",
    "open_campaign",
    "save",
    "selfcheck",
    "simulate",
    "size",
    "solve",
    "traffic",
    "validate",
]
