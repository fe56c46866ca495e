"""Keeps a queue that settles too slowly to be simulated from passing for a wrong solver."""

from analytic.queue.chain.settling import unsettled_share
from queuemodel.errors import NoExactSolution
from sim.estimation.observations import UNSETTLED, Observations
from validation.comparisons import Values, steady_checks


def doubted_if_unsettled(observations: Observations, values: Values) -> Observations:
    """All replications may sit in one regime that lasts longer than they do. Only the chain can tell."""
    if observations.options.rules or all(check.verdict != "disagree" for check in steady_checks(values, observations)):
        return observations
    try:
        share = unsettled_share(observations.queue, observations.length)
    except NoExactSolution:
        return observations
    ordinary = (observations.warm_up + 10 * observations.relaxation) / observations.length  # what any start explains
    return observations.with_flaw(UNSETTLED) if share > ordinary else observations
