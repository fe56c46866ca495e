import numpy as np
import pytest
from matplotlib.figure import Figure

import bmaplab as bl
from bmaplab.presentation.labels import Labels

BUFFER, MM1 = bl.example("buffer-partial"), bl.example("mm1")


def lines(axes, label):
    return [line for line in axes.lines if line.get_label() == label]


def assert_legends_are_clear(figure):
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (axes.get_legend() for axes in figure.axes))]
    assert legends
    for box in (legend.get_window_extent() for legend in legends):
        assert not any(box.overlaps(axes.bbox) for axes in figure.axes)
        assert figure.bbox.contains(*box.p0)
        assert figure.bbox.contains(*box.p1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bl.size(BUFFER.replace(servers=2), loss=1e-3),
        lambda: bl.size(MM1, wait_quantile=(0.9, 5), vary="rate"),
        lambda: bl.traffic(bl.example("voice-16-sources"), seed=0, length=500),
        lambda: bl.fit([0, 2, 1, 0, 0, 1, 3, 1] * 50, 1, values="counts"),
        lambda: bl.selfcheck(3, solver=lambda queue: None, seed=0),
        lambda: bl.campaign(MM1, sweep={"capacity": [1, "unlimited"]}, run="solve", measures="W"),
        lambda: bl.solve(MM1, measures="W"),
        lambda: bl.solve(bl.Queue(bl.IndependentArrivals(1), 1, capacity=1), tail=[0, 1]),
        lambda: bl.traffic(bl.PoissonArrivals(0), length=1),
    ],
    ids=["size", "rate", "traffic", "fit", "selfcheck", "campaign", "one number", "tails of 0", "no traffic"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_every_result_has_tables_and_a_plot(make):
    result = make()
    assert len(result.to_frame()) == result.to_csv().count("\n") - 1 > 0
    for name in result._tables():
        assert result.to_latex(table=name).startswith(r"\begin{tabular}")
    figure = result.plot()
    figure.draw_without_rendering()
    assert all(axes.has_data() and axes.get_xlabel() for axes in figure.axes)
    assert not any("_" in axes.get_xlabel() + axes.get_ylabel() for axes in figure.axes)


@pytest.mark.parametrize(
    ("key", "label"),
    [
        ("bulk.size.value", "bulk size (customers)"),
        ("service.mean", "mean service time (ms)"),
        ("arrivals.sources", "number of sources"),
        ("arrivals.source.rate", "rate of arrivals, of one source (per ms)"),
        ("service.sigma", "sigma of the service time"),
        ("patience.rate", "rate of the patience (per ms)"),
        ("arrivals.of[1].rate", "rate of arrivals, of stream 2 (per ms)"),
        ("arrivals.D0[0][1]", "D0 of the arrivals, entry 0, 1"),
        ("rules.admission.queue_limit", "queue limit of the admission rule"),
    ],
)
def test_a_key_in_words_and_units(key, label):
    assert Labels(time_unit="ms").key(key) == label


def test_the_claimed_distribution_is_drawn_with_its_worst_entry_marked():
    claimed = bl.solve(BUFFER).distributions["at_departure"]
    claimed[7] *= 1.01
    claimed[9] = 0
    figure = bl.validate(BUFFER, claims={"at_departure": claimed}, seed=0, length=200).plot()
    _, panel = figure.axes
    (crosses,), (zeros,) = lines(panel, "claimed"), lines(panel, "claimed as 0 or less")
    assert (crosses.get_ydata().tolist(), zeros.get_xdata().tolist()) == (claimed[claimed > 0].tolist(), [9])
    assert [patch.get_label() for patch in panel.patches] == ["disagrees most"]
    assert_legends_are_clear(figure)


def test_a_tail_that_was_asked_for_comes_first_and_the_distributions_share_their_scales():
    figure = bl.solve(MM1.replace(time_unit="ms", capacity=90), tail=[5, 1]).plot()
    tail, _, *epochs = figure.axes
    assert (tail.get_xlabel(), tail.get_ylabel(), tail.get_yscale()) == ("time t (ms)", "P(delay > t)", "log")
    np.testing.assert_allclose(tail.lines[0].get_xydata(), [[1, np.exp(-0.2)], [5, np.exp(-1)]], rtol=1e-6)
    assert len({(axes.get_xlim(), axes.get_ylim(), axes.get_yscale()) for axes in epochs}) == 1 < len(epochs)


def test_one_panel_goes_into_the_users_axes_and_a_name_of_a_file_is_still_the_file(tmp_path):
    solution, figure = bl.solve(BUFFER), Figure(figsize=(9, 4))
    left, right = figure.subplots(1, 2)
    assert solution.plot("at_departure", ax=left) is solution.plot("distributions", ax=right) is figure
    assert left.lines[0].get_ydata().tolist() == solution.distributions["at_departure"].tolist()
    assert_legends_are_clear(figure)
    assert len(solution.plot("in_system", tmp_path / "one.png").axes) == 1
    assert len(solution.plot(str(tmp_path / "all.pdf")).axes) == 4
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.pdf", "one.png"]
    with pytest.raises(bl.BadInput, match="tail="):
        solution.plot("delay_tail")


def test_a_simulated_sweep_is_joined_and_ticked_at_its_whole_values():
    sweep = {"capacity": [3, 5, 9], "servers": [1, 2]}
    study = bl.campaign(MM1, sweep=sweep, run="simulate", length=100, measures="W")
    figure = study.plot(metric="mean_delay")
    (axes,) = figure.axes
    joined = [
        line.get_ydata().tolist() for line in axes.lines if line.get_linestyle() == "--" and len(line.get_xdata())
    ]
    assert joined == [rows["estimate"].tolist() for _, rows in study.to_frame("mean_delay").groupby("servers")]
    assert axes.get_xticks().tolist() == [3, 5, 9]
    assert_legends_are_clear(figure)
