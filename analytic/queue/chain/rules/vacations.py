"""Step 2, before any start: the servers close down, leave, return and set up. Step 3: those times advance."""

from scipy import sparse

from analytic.limits import MOST_SERVER_TRANSITIONS, require
from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.rules.factor import Factor
from analytic.queue.chain.states.absence import ON, Absence, Timer
from analytic.queue.chain.states.layout import Layout

Outcomes = dict[int, float]


def mode_changes(layout: Layout) -> Factor:
    """With no service under way the level is the number waiting, so the changes are alike from the threshold on."""
    queue, absence = layout.queue, layout.absence
    assert queue.vacations is not None
    enough, threshold = queue.bulk.enough, queue.threshold
    require((threshold + 1) * layout.block, MOST_SERVER_TRANSITIONS, "transitions of the servers")
    too_few, some, plenty = (
        layout.of_idle_servers(_changes(absence, queue.vacations.repeats, *met), others_stay=True)
        for met in ((False, False), (True, False), (True, True))
    )
    by_level = [too_few] * enough + [some] * (threshold - enough) + [plenty]
    whole = LevelMatrix(sparse.csr_array(sparse.block_diag(by_level)), layout.block)
    return Factor(whole, sparse.eye_array(len(layout.stages) * len(layout.modes), format="csr"))


def _changes(absence: Absence, repeats: bool, enough: bool, threshold: bool) -> sparse.csr_array:
    def begin(timer: Timer | None, otherwise: Outcomes) -> Outcomes:
        return dict(zip(timer.span, timer.stages.first, strict=True)) if timer else otherwise

    on, dormant, vacations = {ON: 1.0}, {absence.dormant: 1.0}, absence.vacations
    leave, come_back = begin(vacations[0] if vacations else None, dormant), begin(absence.setup, on)
    changes: dict[int, Outcomes] = {ON: on if enough else begin(absence.close_down, leave)}
    if closing := absence.close_down:
        changes |= dict.fromkeys(closing.span, on) if enough else {}
        changes[closing.over] = on if enough else leave
    for number, vacation in enumerate(vacations):
        following = vacations[min(number + 1, len(vacations) - 1)] if repeats else None
        changes[vacation.over] = come_back if threshold else begin(following, dormant)
    changes[absence.dormant] = come_back if threshold else dormant
    if absence.setup:
        changes[absence.setup.over] = changes[ON]
    links = [
        (old, new, chance)
        for old in range(len(absence))
        for new, chance in changes.get(old, {old: 1.0}).items()
        if chance
    ]
    old, new, chances = zip(*links, strict=True)
    return sparse.csr_array((chances, (old, new)), shape=(len(absence),) * 2)


def timers(layout: Layout) -> Factor:
    """They run whether or not the servers are interrupted, and alike on all levels."""
    absence, slotted = layout.absence, layout.queue.slotted
    moves = sparse.lil_array(sparse.eye_array(len(absence)) * slotted)
    for timer in absence.timers:
        links, first = timer.stages.moves.tocoo(), timer.span.start
        moves[timer.span, timer.span] = 0
        moves[first + links.row, first + links.col] = links.data
        moves[timer.span, timer.over] = timer.stages.exits
    whole = LevelMatrix(layout.of_idle_servers(sparse.csr_array(moves), others_stay=slotted), layout.block)
    return Factor(whole, sparse.eye_array(len(layout.stages) * len(layout.modes), format="csr") * slotted)
