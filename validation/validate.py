"""Compares a simulation with the exact solution, with somebody's claims, or else with itself."""

from collections.abc import Callable
from dataclasses import replace

from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.measures import ON_REQUEST, QUANTILES, measure_of
from queuemodel.results import Simulation, Solution
from sim.estimation.observations import Observations
from sim.estimation.statistic import FEW_EVENTS, NO_EVENTS
from sim.options import Options
from sim.results import steady_result, transient_result, warning_notes
from sim.runs.experiment import Experiment, Run
from sim.runs.paths import Progress
from validation import agreement
from validation.against_exact import Match, deep_enough, matches, tolerance
from validation.comparisons import Values, leniency_in, steady_checks, steady_comparisons, transient_comparisons
from validation.subject import OWN_RULES, Subject
from validation.verdicts import Basis, Check, Validation, overall

OVERDRAFT = 3  # the default budget grows by so much, if that would settle every check

Compare = Callable[[Observations], agreement.Comparisons]


class Harness:
    """With `rare_if_needed`, a loss that is too rare for the plain run is estimated by the rare-event method."""

    def __init__(
        self,
        subject: Subject,
        progress: Progress | None = None,
        both_engines: bool = True,
        rare_if_needed: bool = True,
    ) -> None:
        self.subject, self.progress, self.both_engines = subject, progress, both_engines
        self.rare_if_needed, self.rare_note = rare_if_needed, "A rare loss needs --rare."
        self.observations: Observations | None = None

    @property
    def options(self) -> Options:
        return self.subject.options

    def validate(self, method: str | None = None, claims: Values | None = None) -> Validation:
        if self.options.transient or self.options.times:
            return self._transient(claims)
        self.subject.require_steady_state()
        measures = self.options.measures
        if claims:
            self.subject = self.subject.measuring(claims, self.options.wanted)
            measures = self.options.measures if measures or ON_REQUEST & self.options.wanted else ()
        tail, quantiles = self.options.watch.tail, self.options.quantiles
        try:
            solution = self.subject.solve(tail=tail, quantiles=quantiles, measures=measures, method=method)
        except NoExactSolution as refusal:
            if method is not None and refusal.reason == OWN_RULES:
                raise BadInput("method", "no exact method knows your own rules. Leave it out.") from None
            return self._claims(claims, None, method, [str(refusal)]) if claims else self._consistency(refusal)
        return self._claims(claims, solution, method, []) if claims else self.against(solution)

    def against(self, solution: Solution) -> Validation:
        checks, simulation = self._run(Values.of(solution))
        compared = {check.name for check in checks}
        for name in simulation.numbers | solution.numbers:
            asked = measure_of(name) in (*self.options.measures, *QUANTILES, "delay_tail")
            if asked and name not in compared:  # it must not pass for checked
                checks.append(_not_compared(name, solution, simulation))
        return self._result("exact", checks, simulation, solution, solution.notes)

    def _run(self, values: Values) -> tuple[list[Check], Simulation]:
        run = self.subject.steady_run(self.progress)
        if isinstance(run, Experiment) and self.rare_if_needed and "loss_probability" in values.numbers:
            self.rare_note = self.subject.turn_to_rare_method(run, self._size_is_open)
        self._grow(run, lambda observations: steady_comparisons(values, observations))
        self.observations = run.observations = self.subject.doubted_if_unsettled(run.observations, values)
        return steady_checks(values, run.observations), steady_result(run)

    @property
    def _size_is_open(self) -> bool:
        options = self.options
        return options.precision is None and options.length is None and options.replications is None

    def _grow(self, run: Run, compare: Compare) -> None:
        """A run whose size was left open grows until it can give a verdict. Only the widths decide that."""

        def growth_needed(observations: Observations) -> list[float]:
            # More replications do nothing for what was estimated apart.
            comparisons = {
                name: pairs for name, pairs in compare(observations).items() if name not in observations.apart
            }
            return agreement.growth_needed(comparisons, leniency_in(observations))

        if isinstance(run, Experiment) and self._size_is_open:
            run.extend(growth_needed)
            if not self.options.budget and 1 < max(growth_needed(run.observations), default=1) <= OVERDRAFT:
                run.plan = replace(run.plan, budget=OVERDRAFT * run.plan.budget)
                run.extend(growth_needed)
        self.observations = run.observations

    def _transient(self, claims: Values | None) -> Validation:
        options = self.options
        if claims:
            key = "times" if options.times else "transient"
            raise BadInput(key, "claims are about the steady state. Leave one of them out.")
        solution = self.subject.solve(transient=options.transient, times=options.times)
        run = self.subject.transient_run(self.progress)
        assert solution.transient is not None
        checks = agreement.checks(transient_comparisons(solution.transient, run))
        return self._result("exact", checks, transient_result(run), solution, [])

    def _consistency(self, refusal: NoExactSolution) -> Validation:
        run = self.subject.for_identities().steady_run(self.progress)
        self._grow(run, lambda observations: {})
        identities, unchecked = self.subject.identities(run.observations)
        notes = [
            str(refusal),
            "So this is a check of consistency only: the simulation obeys or breaks identities that hold in any "
            "queue. It does not show that the numbers are right.",
            *unchecked,
        ]
        checks, simulation = agreement.checks(identities), steady_result(run)
        return self._result("consistency", checks, simulation, None, notes + simulation.notes)

    def _claims(self, claims: Values, solution: Solution | None, method: str | None, notes: list[str]) -> Validation:
        """Where there is an exact value it judges the claim, and the simulation judges that value."""
        exact = deep_enough(self.subject, solution, claims, method) if solution else Values({})
        matched = matches(claims, exact, tolerance(self.subject.model))
        tested = Values(
            {name: exact.numbers.get(name, value) for name, value in claims.numbers.items()},
            {name: exact.lists.get(name, law) for name, law in claims.lists.items()},
            {name: slack for name, slack in claims.slack.items() if name not in matched} | exact.slack,
        )
        simulated, simulation = self._run(tested)
        by_name = {check.name: check for check in simulated}
        checks = [
            _judged(name, claims, by_name.get(name), matched.get(name)) for name in (*claims.numbers, *claims.lists)
        ]
        if ours := [name for name in matched if name in by_name and by_name[name].verdict == "disagree"]:
            notes.append(f"The simulation contradicts bmaplab's own exact {', '.join(ours)}. Please report this model.")
        if unseen := [check.name for check in checks if check.verdict == "agree" and check.warning]:
            notes.append(f"For {', '.join(unseen)} the verdict rests on the exact value alone.")
        notes += [
            f"From entry {match.noisy_from} on, {name} is not confirmed: the far end of a whole list may be round-off."
            for name, match in sorted(matched.items())
            if match.noisy_from is not None
        ]
        if any(check.verdict == "disagree" for check in checks):
            assert self.observations is not None
            notes += self.subject.explanations(claims, solution, self.observations, self.progress)
        return self._result("claims", checks, simulation, solution, [*(solution.notes if solution else []), *notes])

    def _result(
        self, basis: Basis, checks: list[Check], simulation: Simulation, solution: Solution | None, notes: list[str]
    ) -> Validation:
        coincide = None
        notes = [*notes, *(note for note in simulation.notes if not note.startswith("Warning"))]
        if self.both_engines and self.options.engine == "compiled":
            found = self.subject.compare_engines()
            coincide = found.difference is None
            if coincide:
                notes.append(f"The SimPy and compiled engines coincide over the first {found.customers:,} customers.")
            else:
                notes.append(f"The SimPy and compiled engines do not coincide: {found.difference}. Please report this.")
                checks = [*checks, Check("engines_coincide", 1.0, 0.0, 0.0, 0.0, "disagree")]
        doubtful = [check for check in checks if check.verdict == "inconclusive"]
        notes += warning_notes({check.name: check.warning for check in doubtful}, self.observations)
        if wide := [check.name for check in doubtful if not check.warning]:
            notes.append(f"The run could not have seen a moderate error in {', '.join(wide)}. Make it longer.")
        rare = any(check.name == "loss_probability" and check.warning in (NO_EVENTS, FEW_EVENTS) for check in doubtful)
        if rare and not self.options.rare and self.rare_note:
            notes.append(self.rare_note)
        unconfirmed = [check.name for check in checks if check.verdict == "unconfirmed"]
        secondary = list(filter(agreement.Leniency(named=self.options.measures).is_secondary, unconfirmed))
        if small := [name for name in unconfirmed if name not in secondary]:
            notes.append(f"Too small to confirm, and too small to hold up the verdict: {', '.join(small)}.")
        if secondary:
            notes.append(
                f"Not confirmed: {', '.join(secondary)}. The verdict waits for these only if --measures names them."
            )
        verdict = overall(check.verdict for check in checks)
        return Validation(
            verdict="inconclusive" if basis == "consistency" and verdict == "agree" else verdict,
            checks=checks,
            basis=basis,
            error_rate=agreement.ERROR_RATE,
            simulation=simulation,
            solution=solution,
            engines_coincide=coincide,
            notes=list(dict.fromkeys(notes)),
        )


def _not_compared(name: str, solution: Solution, simulation: Simulation) -> Check:
    if (found := simulation.numbers.get(name)) is None:
        return Check(name, solution.numbers[name], None, None, None, "inconclusive", warning="it was never observed")
    return Check(name, None, found.estimate, found.low, found.high, "inconclusive", warning="it has no exact value")


def _judged(name: str, claims: Values, simulated: Check | None, match: Match | None) -> Check:
    if match is None and simulated is None:
        return Check(
            name,
            None,
            None,
            None,
            None,
            "inconclusive",
            claimed=claims.numbers.get(name),
            warning="it was never observed",
        )
    if match is None:
        assert simulated is not None
        return replace(simulated, exact=None, claimed=simulated.exact)
    seen = simulated if simulated and name in claims.numbers else Check(name, None, None, None, None, "inconclusive")
    contradicted = simulated is not None and simulated.verdict == "disagree"
    warning = match.warning or seen.warning
    return replace(
        seen,
        exact=match.exact,
        claimed=match.claimed,
        verdict="disagree" if contradicted else match.verdict,
        detectable=match.allowed,
        at=match.at,
        warning=None if match.verdict == "disagree" else warning,
    )
