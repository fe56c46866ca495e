import pytest

import bmaplab as bl

SERVICE = '[service]\nkind = "exponential"\nmean = 1\n'
POISSON = '[arrivals]\nkind = "poisson"\nrate = 0.5\n'
ONE_SLOT = '[service]\nkind = "deterministic"\nvalue = 1\n'
BERNOULLI = '[arrivals]\nkind = "matrices"\nD = [[[0.5]], [[0.5]]]\n'


def continuous(top="", arrivals=POISSON, service=SERVICE, more=""):
    return f'time = "continuous"\n{top}\n{arrivals}{service}{more}'


def slotted(top="", arrivals=BERNOULLI, service=ONE_SLOT, more=""):
    return f'time = "slotted"\n{top}\n{arrivals}{service}{more}'


def matrices(text):
    return f'[arrivals]\nkind = "matrices"\nD = {text}\n'


CASES = [
    (continuous(arrivals=matrices("[[[-1, 1]], [[1]]]")), "arrivals.D[0]", "square"),
    (continuous(arrivals=matrices("[[[-1, 0], [0, -1]], [[1]]]")), "arrivals.D[1]", "one size"),
    (continuous(arrivals=matrices("[[[-1, -1], [1, -2]], [[2, 0], [0, 1]]]")), "arrivals.D[0]", "negative"),
    (continuous(arrivals=matrices("[[[-1]], [[nan]]]")), "arrivals.D[1]", "NaN"),
    (continuous(arrivals=matrices("[[[-1, 0.5], [1, -2]], [[0.5, 0], [0, 1.1]]]")), "arrivals.D", "row 2"),
    (slotted(arrivals=matrices("[[[0.5, 0.2], [0.1, 0.3]], [[0.3, 0.4], [0.1, 0.1]]]")), "arrivals.D", "transposed"),
    (slotted(arrivals=matrices("[[[-1]], [[1]]]")), "arrivals.D", "these are rates"),
    (continuous(arrivals=BERNOULLI), "arrivals.D", "these are probabilities"),
    (slotted(arrivals=matrices("[[[0.5, 0], [0, 0.5]], [[0.5, 0], [0, 0.5]]]")), "arrivals.D", "2 closed classes"),
    (continuous("capcity = 4"), "capcity", 'Did you mean "capacity"'),
    (continuous(service='[service]\nkind = "exponential"\nmeen = 1\n'), "service.meen", 'Did you mean "mean"'),
    (continuous(service='[service]\nkind = "erlnag"\n'), "service.kind", 'Did you mean "erlang"'),
    (continuous('admission = "partal"'), "admission", 'Did you mean "partial"'),
    (continuous(more="capacity = 4\n"), "service.capacity", "top of the file"),
    (continuous("capacity = 3", more="[bulk]\nminimum = 4\n"), "bulk.minimum", "at most 3"),
    (continuous(more="[vacations]\ntme = 2\n"), "vacations.tme", 'Did you mean "time"'),
    (slotted(more="[vacations]\ntime = [0, 2]\n"), "vacations.time[0]", "at least 1 slot"),
    (continuous(more="[vacations]\ntime = 0\n"), "vacations.time", "always 0"),
    (continuous("capacity = 3", more="[vacations]\nthreshold = 4\n"), "vacations.threshold", "at most 3"),
    (continuous("bulk = {size = 4, minimum = 3}\nvacations = {threshold = 2}"), "vacations.threshold", "at least 3"),
    (continuous("drop = [0, 1]\nvacations = {threshold = 2}"), "vacations.threshold", "this drop"),
    (continuous("drop = [0, 20]"), "drop[1]", "between 0 and 1"),
    (continuous("patience = 0"), "patience", "set the capacity"),
    (slotted("bulk = {size = 2, per_customer = 0.5}"), "bulk.per_customer", "whole slots"),
    (continuous("bulk = {size = 2, service = [1, 2]}"), "service", "Leave one of them out"),
    (continuous("service = [1, 2]", service=""), "service", "under [bulk]"),
    (
        continuous(service='[service]\nkind = "semi_markov"\nlaws = [1, 2]\ntransitions = [[1]]'),
        "service.laws",
        "each row",
    ),
    (continuous(service='[service]\nkind = "trace"\ndata = [1, -2]'), "service.data", "entry 2"),
    (continuous("capacity = 2.5"), "capacity", "whole number"),
    (continuous("servers = true"), "servers", "not a number"),
    (continuous("capacity = 3", more="[initial]\nin_system = 4\n"), "initial.in_system", "capacity"),
    (continuous(more='[bulk]\nsize = {kind = "poisson", mean = 2}\n'), "bulk.size", "only slotted"),
    (slotted(service=SERVICE), "service", "whole"),
    (slotted(service='[service]\nkind = "geometric"\nmean = 2\nstart = 0\n'), "service", "at least 1 slot"),
    (slotted(arrivals=POISSON), "arrivals.kind", "continuous"),
    (slotted(more="[interruptions]\ntransitions = [[1.0]]\navailable = [false]\n"), "interruptions.available", "never"),
    (POISSON + SERVICE, "time", "missing"),
    ('time = "continuous"\n' + POISSON, "service", "missing"),
    (continuous("capacity = 4\nCapacity = 5"), "capacity", "twice"),
    (continuous(service='[service]\nkind = "exponential"\nmean = 0,5\n'), "", "with a point"),
    (continuous("x = " + "[" * 5000 + "]" * 5000), "", "nested"),
]


@pytest.mark.parametrize(("text", "key", "advice"), CASES, ids=[f"{key}-{advice}" for _, key, advice in CASES])
def test_the_message_names_the_file_the_key_and_what_to_change(tmp_path, text, key, advice):
    path = tmp_path / "model.toml"
    path.write_text(text)
    with pytest.raises(bl.BadInput) as caught:
        bl.load(path)
    assert str(caught.value).startswith(f"{path}: {key}")
    assert advice in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("run", [bl.solve, bl.simulate, bl.validate])
def test_an_overloaded_unlimited_queue_gives_its_load(run):
    with pytest.raises(bl.BadInput, match=r"load is 1\.25"):
        run(bl.Queue(bl.PoissonArrivals(2.5), bl.Exponential(1), servers=2))


def test_batches_that_never_add_up_to_the_minimum():
    pairs = bl.PoissonArrivals(1, bl.Deterministic(2))
    with pytest.raises(bl.BadInput, match="at most 2"):
        bl.Queue(pairs, bl.Exponential(1), capacity=3, admission="complete_rejection", bulk={"minimum": 3})
    assert bl.Queue(pairs, bl.Exponential(1), capacity=3, admission="complete_admission", bulk={"minimum": 4})


def test_a_mistyped_entry_is_found_by_its_row():
    D0 = [[-16.268103, 0.040591, 0.040591], [0.040591, -0.223594, 0.040591], [0.040591, 0.040591, -0.132968]]
    D1 = [[16.161048, 0.25893, 0], [0.012947, 0.116519, 0.012947], [0, 0.005179, 0.046608]]
    with pytest.raises(bl.BadInput, match=r"row 1 .* miss of 0\.233"):
        bl.MAP(D0, D1)
    assert "repaired" in bl.MAP(D0, D1, normalize=True).notes[0]


def test_a_rounded_row_is_repaired_with_a_note():
    arrivals = bl.BMAP([[[-1.00003]], [[1.0]]])
    assert arrivals.matrices.sum() == 0
    assert "repaired on the diagonal" in arrivals.notes[0]


@pytest.mark.parametrize(
    "options",
    [
        {"length": -1},
        {"seed": -1},
        {"engine": "fast"},
        {"precision": 5},
        {"workers": 0},
        {"tail": "x"},
        {"transient": 5},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(bl.BadInput) as caught:
        bl.simulate(bl.example("buffer-partial"), **options)
    assert caught.value.key == next(iter(options))
