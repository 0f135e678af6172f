import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from PIL import Image

import patchnet as pn
from patchnet.models import Scale
from patchnet.viz.atlas import atlas_of
from patchnet.viz.canvas import Canvas

FIGURES = {
    "map": lambda run, ax: pn.plot.map(run.network, "population", ax=ax),
    "prevalence": lambda run, ax: pn.plot.prevalence(run, 20, rate=False, ax=ax),
    "peak": lambda run, ax: pn.plot.peak(run, ax=ax),
    "arrival": lambda run, ax: pn.plot.arrival(run, ax=ax),
    "endemic": lambda run, ax: pn.plot.endemic(run.model, ax=ax),
    "flows": lambda run, ax: pn.plot.flows(run.network, "beta", ax=ax),
    "components": lambda run, ax: pn.plot.components(pn.diagnose(run.network, "beta"), ax=ax),
    "condensation": lambda run, ax: pn.plot.condensation(pn.diagnose(run.network, "beta"), ax=ax),
    "contacts": lambda run, ax: pn.plot.contacts(run.network, ax=ax),
    "curves": lambda run, ax: pn.plot.curves(run, groups=run.network.ids[:2], log=True, ax=ax),
    "heatmap": lambda run, ax: pn.plot.heatmap(run, ax=ax),
    "effective_distance": lambda run, ax: pn.plot.effective_distance(run, ax=ax),
    "compare": lambda run, ax: pn.compare({"$a^$": run, "_b": run}, ax=ax).ax,
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def pair():
    nodes = pd.DataFrame({"population": [9000, 1000]}, [r"$\broken{$", "_high"])
    model = pn.models.sis(pn.Network.from_matrices(nodes, beta=[[1, 2], [1, 30]]), recovery=0.2, mortality=0.01, r0=2)
    return pn.simulate(model, {"I": 1}, 60)


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_draws_on_given_axes_with_or_without_geography(name, flu, pair):
    for run in (flu, pair):
        figure, ax = plt.subplots()
        assert FIGURES[name](run, ax) is ax
        figure.canvas.draw()
        assert np.asarray(figure.canvas.buffer_rgba())[..., :3].min() < 128
        assert plt.get_fignums()[-1] == figure.number


def fills(ax):
    return ax.collections[1].get_facecolor()


def test_values_are_drawn_by_id_and_no_data_is_not_zero(states):
    values = pd.Series({"TX": 0.0, "CA": 10.0, "AK": 0.0})
    ax = pn.plot.map(states, values)
    colour = {id: tuple(each) for id, each in zip(states.ids, fills(ax))}
    assert colour["TX"] == colour["AK"] and colour["NY"] == colour["HI"]
    assert len({colour["TX"], colour["CA"], colour["NY"]}) == 3
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["no data"]


def test_small_multiples_share_one_scale(flu):
    early, late = pn.plot.spread(flu, [40, 90])
    assert fills(late)[:, :3].sum(axis=1).min() < fills(early)[:, :3].sum(axis=1).min() - 0.5


def test_curves_and_the_functional_show_the_computed_values(pair):
    curve, level = pn.plot.curves(pair).lines
    assert curve.get_ydata() == pytest.approx(pair.total()["I"].to_numpy())
    assert level.get_ydata()[0] == pytest.approx(pn.endemic_equilibrium(pair.model)["I"].sum())
    assert pn.plot.lyapunov(pair).lines[0].get_ydata() == pytest.approx(pn.lyapunov(pair).to_numpy())


def test_alaska_and_hawaii_are_insets(states):
    atlas = atlas_of(states)
    x, y = (dict(zip(states.ids, each)) for each in atlas.points.T)
    assert max(y["AK"], y["HI"]) < y["AZ"] and x["AK"] < x["HI"] < x["TX"]
    assert 0.55 < atlas.aspect < 0.75


def test_the_antimeridian_an_invalid_shape_and_a_missing_one():
    across = shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)])
    bow_tie = shapely.Polygon([(176, -17), (178, -16), (178, -17), (176, -16)])
    net = pn.Network.from_matrices(gpd.GeoDataFrame(geometry=[across, bow_tie, None], index=[*"abc"], crs=4326))
    with pytest.warns(pn.Notice, match="not on the map.*: c"):
        areas = shapely.area(atlas_of(net).shapes[:2]) / 1e6
    assert areas == pytest.approx([23_600, 11_800], rel=0.01)  # a square degree there is 11,800 square kilometres


def test_a_link_across_the_pacific_leaves_one_edge_of_the_world_and_enters_the_other():
    net = pn.Network.from_matrices(pd.DataFrame({"lon": [150, -120, 0], "lat": [-30, 35, 50]}))
    canvas = Canvas(plt.subplots()[1], net)
    (start, leave), (enter, end) = canvas.legs(0, 1)
    assert enter[0] < end[0] < 0 < start[0] < leave[0]
    assert len(canvas.legs(1, 2)) == 1


def test_an_animation_is_a_gif(flu, tmp_path):
    pn.plot.animate(flu, tmp_path / "a.gif", frames=4)
    with Image.open(tmp_path / "a.gif") as image:
        assert (image.format, image.n_frames) == ("GIF", 4)


def test_comparing_scenarios(flu):
    banned = flu.model.with_interventions([Scale("migration", 0.01), Scale("transmission", 0.9)])
    table = pn.compare({"nothing": flu, "ban": banned}, initial={"I": {"WA": 10}}, until=200).table
    run = pn.simulate(banned, {"I": {"WA": 10}}, 200)
    assert table.loc["ban", "averted"] == pytest.approx((flu["new_infections"] - run["new_infections"]).sum().sum())
    assert table.loc["ban", "peak"] == run.total()["I"].max()
    assert table["arrival_delay"].tolist() == pytest.approx([0, (run.arrival() - flu.arrival()).drop("WA").median()])
