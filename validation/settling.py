"""Keeps a queue that settles too slowly to be simulated from passing for a wrong solver."""

from analytic.chain.settling import unsettled_share
from queuemodel.errors import NoExactSolution
from sim.sample import UNSETTLED, Sample
from validation.comparisons import Values, steady_checks


def doubted_if_unsettled(sample: Sample, values: Values) -> Sample:
    """All replications may sit in one regime that lasts longer than they do. Only the chain can tell."""
    if all(check.verdict != "disagree" for check in steady_checks(values, sample)):
        return sample
    try:
        share = unsettled_share(sample.queue, sample.length)
    except NoExactSolution:
        return sample
    ordinary = (sample.warm_up + 10 * sample.memory) / sample.length  # what any start explains
    return sample.with_flaw(UNSETTLED) if share > ordinary else sample
