"""The steady state of a queue: replications, probes of its rare regimes, and what is estimated apart."""

from dataclasses import replace

from sim.estimation.observations import Observations
from sim.estimation.regime_effects import Episode
from sim.queue.paths import QueuePaths
from sim.queue.regimes.probes import Prober
from sim.queue.runs.first_loss import time_to_first_loss
from sim.queue.runs.replay import TraceRun
from sim.queue.tally import Sum
from sim.runs.experiment import Experiment, Run


class QueueExperiment(Experiment):
    paths: QueuePaths
    episodes: list[Episode] | None = None

    def _examined(self, observations: Observations) -> Observations:
        """The rare regimes are probed once, as soon as the run is long enough to be trusted otherwise."""
        if self.episodes is None and observations.flaw is None and observations.total[Sum.DEPARTED]:
            usual = observations.joint["in_system"].sum(axis=1)
            prober = Prober(self.paths, usual, observations.relaxation, self.plan.warm_up)
            self.episodes = prober.episodes(*observations.total[[Sum.TIME, Sum.ABSENCES]].tolist())
        return replace(observations, episodes=self.episodes or [])


def steady_run(paths: QueuePaths) -> Run:
    """One pass through a trace, or replications until any precision is reached."""
    if paths.model.replays_trace:
        return TraceRun(paths)
    experiment = QueueExperiment(paths)
    if paths.options.rare:
        from sim.queue.rare.estimator import estimate_loss

        if loss := estimate_loss(paths, experiment.observations.metrics["loss_probability"]):
            experiment.use("loss_probability", loss)
    if "mean_time_to_first_loss" in paths.options.wanted and (time := time_to_first_loss(paths)):
        experiment.use("mean_time_to_first_loss", time)
    if paths.options.precision:
        experiment.extend(lambda observations: list(observations.growth_for_precision().values()))
    return experiment
