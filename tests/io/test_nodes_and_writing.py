import json

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import patchnet as pn
from tests.helpers import flows, random_network

EDGES = "from,to,flow\n01001,01003,5\n01003,01001,2\n"


def shapes():
    return gpd.GeoDataFrame({"code": ["01003", "01001"]}, geometry=shapely.box([2, 1], 48, [3, 2], 49), crs=4326)


@pytest.mark.parametrize(
    "content",
    [
        "id,population\n01003,2000\n01001,1000\n",
        "GEOID;Name;Pop\n1001;One, A;1000\n1003;Two;2000\n",
        "name,fips,population\nOne,1001.0,1000\nTwo,1003.0,2000\n",
        "id,0-17,18-64,65+\n01001,200,700,100\n01003,500,1000,500\n",
        "01001,1000\n01003,2000\n",
        'Census\n\nID,Population\n01001,"1,000"\n01003,"2,000"\nTotal,"3,000"\n',
    ],
)
def test_populations_are_joined_by_id(file, content):
    net = pn.read_network(file(EDGES), file(content))
    assert {int(id): size for id, size in net.nodes["population"].items()} == {1001: 1000, 1003: 2000}
    assert {(int(a), int(b)): x for (a, b), x in flows(net).items()} == {(1001, 1003): 5, (1003, 1001): 2}


@pytest.mark.parametrize("ending", [".geojson", ".gpkg", ".shp"])
def test_shapes_join_a_table_whatever_their_projection(tmp_path, file, ending):
    shapes().to_crs(4326 if ending == ".geojson" else 2154).to_file(path := tmp_path / f"shapes{ending}")
    nodes = pn.read_network(file(EDGES), [file("id,population\n01001,1\n01003,2\n"), path]).nodes
    assert nodes["population"].tolist() == [1, 2]
    assert nodes.to_crs(4326).bounds["minx"].tolist() == pytest.approx([1, 2])


def test_a_features_own_id_is_used(file):
    content = shapes().set_index("code").to_json()
    assert json.loads(content)["features"][0]["id"] == "01003"
    assert pn.read_network(file(EDGES), file(content, ".json")).nodes.geometry["01001"].bounds[0] == 1


def test_unmatched_ids_are_listed_from_both_sides(file):
    edges, nodes = file(EDGES), file("id,population\n01001,1\n99999,2\n")
    (note,) = pn.read_network(edges, nodes).notes
    assert "01003" in note and "99999" in note
    assert list(pn.read_network(edges, nodes, groups="edges").ids) == ["01001", "01003"]
    assert list(pn.read_network(edges, nodes, groups="nodes").ids) == ["01001", "99999"]
    with pytest.raises(pn.InputError, match="line 3: the id '01001' appears again"):
        pn.read_network(edges, file("id,population\n01001,1\n01001,2\n"))


@pytest.mark.parametrize("ending", [".csv", ".graphml", ".gpkg"])
def test_a_saved_network_reads_back_the_same(tmp_path, ending):
    ids = ["=1+1", "007", "7", "NA", 'a "b", c', "'@x", "Total", "Zürich", "alone"]
    source = random_network(0, 8)
    nodes = source.nodes.set_axis(ids[:8]).reindex(ids).assign(code="01", note=["-x"] * 9)
    nodes = gpd.GeoDataFrame(nodes, geometry=shapely.points(range(9), 45.123456789), crs=4326)
    layers = {name: source.matrix(name) for name in ("beta", "alpha")}
    for matrix in layers.values():
        matrix.resize(9, 9)
    net = pn.Network.from_matrices(nodes, **layers)
    pn.write_network(net, tmp_path / f"net{ending}")
    back = pn.read_network(tmp_path / f"net{ending}")
    assert list(back.ids) == ids
    assert all(flows(back, name) == flows(net, name) for name in layers)
    assert back.nodes.to_json(show_bbox=True) == net.nodes[back.nodes.columns].to_json(show_bbox=True)
    assert set(back.nodes) == set(net.nodes)


def test_results_as_csv_parquet_and_xarray(tmp_path):
    nodes = pd.DataFrame({"population": [10, 20]}, ["=1+1", "a,b"])
    run = pn.simulate(pn.models.sir(pn.Network.from_matrices(nodes, beta=[[1, 1], [0, 1]]), recovery=1), {"I": 1}, 2)
    pn.write_run(run, tmp_path / "run.csv")
    pn.write_run(run, tmp_path / "run.parquet")
    frame, text = run.to_frame(), pd.read_csv(tmp_path / "run.csv", dtype=str)
    assert text["id"].tolist() == ["'=1+1", "a,b"] * 3
    assert list(map(float, text["I"])) == frame["I"].tolist()
    assert pd.read_parquet(tmp_path / "run.parquet").to_dict() == frame.to_dict()
    assert run.to_xarray()["I"].sel(id="a,b", time=2) == run["I"].loc[2, "a,b"]


def test_the_bundled_networks(states):
    airports = pn.diagnose(pn.datasets.load("us-airports")).to_dict()
    assert (airports["groups"], airports["edges"], airports["components"]) == (305, 5366, 4)
    assert len(states) == 51
    assert states.nodes.is_valid.all()
    assert set(states.graph.successors("ME")) >= {"NH"} and flows(states, "border").get(("AZ", "CO")) is None
    people, alpha = states.nodes["population"].to_numpy(), states.matrix("alpha")
    assert alpha @ people == pytest.approx(alpha.sum(axis=0) * people)
    assert states.matrix("beta") @ people == pytest.approx(1)


def test_country_data():
    ages = pn.datasets.contacts("Italy")
    assert (len(ages), ages.ids[-1]) == (16, "75+")
    assert ages.nodes["population"].sum() == pytest.approx(60e6, rel=0.02)
    school = flows(ages, "school")
    assert school["10-14", "45-49"] > school["45-49", "10-14"]  # every pupil meets a teacher; few adults teach
    assert flows(pn.datasets.provinces("Kenya"), "border")["Nairobi", "Kiambu"] == 1
    with pytest.raises(pn.InputError, match="Atlantis"):
        pn.datasets.contacts("Atlantis")
