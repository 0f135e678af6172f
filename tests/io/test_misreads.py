"""Files that look like something else. Each is read rightly or refused; lines are written here with " / "."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

import patchnet as pn
from tests.helpers import flows

AB = {("A", "B"): 3, ("B", "A"): 5}
RING = "origin,destination,flow / 1,2,10 / 2,3,5 / 3,1,4"


@pytest.fixture
def read(file):
    def read(*contents, **options):
        return pn.read_network(*(file(each.replace(" / ", "\n") + "\n") for each in contents), **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        "iso_o,iso_d,origin_pop,dest_pop,flow / A,B,67,83,3 / B,A,83,67,5",
        "start_station,end_station,departure_time,arrival_time,n / A,B,08:00,08:30,3 / B,A,09:00,09:30,5",
        "i,j,home,work,w / A,B,1,2,3 / B,A,2,1,5",
        "origin,destination,work,home,flow / A,B,1,2,3 / B,A,2,1,5",
        "home,work,commuters / A,B,3 / B,A,5",
        "origin,destination,population / A,B,3 / B,A,5",
        "origin,destination,simulated_flow,year,moe / A,B,3,2020,1 / B,A,5,2020,1",
        "origin,destination,2019 / A,B,3 / B,A,5",
        "0,1,2 / A,B,3 / B,A,5",
        "# flows from here to there / # source target weight / A B 3 / B A 5",
        "A B {'weight': 3} / B A {'weight': 5}",
        "origin,A,B,All / A,0,3,3 / B,5,0,5 / All,5,3,8",
        ",A,B / 0,0,3 / 1,5,0",
        '"","A","B" / "1",0,3 / "2",5,0',
        "Source,Target,Type,Id,Weight / A,B,Undirected,0,3 / B,A,Directed,1,2",
    ],
)
def test_edges_that_are_read(read, content):
    net = read(content)
    assert (flows(net), len(net)) == (AB, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("age_participant,age_contact,home,work / 0-19,20+,2.1,0.1 / 20+,0-19,1.5,0.2", "`source` and `target`"),
        ("age_participant,age_contact,home,work / 0-19,20+,2,1 / 20+,0-19,1,2", "`source` and `target`"),
        ("city1,city2,origin_lat,dest_lat,flow / A,B,1,2,3 / B,A,2,1,5", "`source` and `target`"),
        ("origin;destination;flow / 1.1;1.2;1.234 / 1.2;1.1;987 / 1.1;2.1;12.300", "`decimal`"),
        ("origin,destination,staff,moe / A,B,300,20 / B,A,<5,3 / A,C,<5,4 / C,A,20,5", "staff is '<5'"),
        ("origin,destination,mode,flow / A,B,car,3 / A,B,bus,4 / A,B,Total,7", "line 4 is a total over mode"),
        ("1 2 3 / 2 3 4 / 3 1 5 / 1 3 7", "`layout`"),
        ("zoneA,zoneB,car,bus / 1,2,5,6 / 2,3,1,1 / 3,1,2,2 / 1,3,4,4", "`layout`"),
        ("0,101,102,103 / 101,0,1,2 / 102,3,0,4 / 103,5,6,0", "`header`"),
        ("1 2 1 / 1 3 1 / 1 4 2 / 1 5 3 / 1 6 4 / 2 6 4", "`source` and `target`"),
        ("origin,destination,flow / A,.,3", "destination is empty"),
    ],
)
def test_edges_that_are_refused(read, content, message):
    with pytest.raises(pn.InputError, match=message):
        read(content).matrix()


def test_a_pivot_table_with_absent_pairs():
    long = pd.DataFrame({"o": [*"ABC"], "d": [*"BCA"], "n": [1.0, 2, 3]})
    assert flows(pn.read_network(long.pivot(index="o", columns="d", values="n"))) == flows(pn.read_network(long))


@pytest.mark.parametrize(
    "content",
    [
        "id,Under 5,5-17,18-64,65 and over / 1,10,20,50,20",
        "id,<5,5-17,18-64,>=65,Total / 1,10,20,50,20,100",
        "id,0-49,50-99,100+ / 1,70,20,10",
        "id,age0_17,age18_64,age65p / 1,20,70,10",
        "id,persons,pop65 / 1,100,20",
        "id,zone,population / 0,2,7 / 1,3,8 / 2,1,100",
        '"","zone","population" / "1",4,7 / "2",3,8 / "3",1,100',
    ],
)
def test_populations_that_are_read(read, content):
    assert read(RING, content).nodes.loc["1", "population"] == 100


def test_node_files_that_need_a_word_from_the_user(read):
    assert "population" not in read(RING, "id,0-14,15-64,65+,80+ / 1,10,60,30,8").nodes
    assert read(RING, "region,2020 / 1,100 / 2,5 / 3,6", population="2020").nodes["population"].tolist() == [100, 5, 6]
    with pytest.raises(pn.InputError, match="id, zone could each be the id"):
        read(RING, "id,zone,population / 1,3,300 / 2,1,100 / 3,2,200")
    with pytest.raises(pn.InputError, match="`decimal`"):
        read(RING, "id;population;lat;lon / 1;12.345;48.1371;11.5754 / 2;950;52.52;13.405")
    assert "groups thousands" in read(RING, "id,population / 1,12.345 / 2,8.912 / 3,101.250").notes[0]


def test_degrees_have_no_thousands(read):
    row = read(RING, "id;population;lat;lon / 1;1.234.500;48.137;11.575").nodes.loc["1"]
    assert row.tolist() == [1_234_500, 48.137, 11.575]


def test_features_that_are_only_numbered_join_on_their_property(file):
    zones = gpd.GeoDataFrame({"zone": [1, 2, 3], "population": [10, 20, 30]}, geometry=shapely.points([1, 2, 3], 0))
    net = pn.read_network(file(RING.replace(" / ", "\n")), file(zones.to_json(), ".geojson"))
    assert net.nodes["population"].to_dict() == {"1": 10, "2": 20, "3": 30}


def test_projected_shapes_without_their_system_are_not_taken_for_degrees(read):
    with pytest.raises(pn.InputError, match="not in degrees"):
        pn.layers.nearest(read(RING, "id,geometry / 1,POINT (530000 180000) / 2,POINT (1 2) / 3,POINT (3 4)"))


def test_graphml_from_igraph(tmp_path):
    graph = nx.DiGraph([("n0", "n1", {"weight": 3.0}), ("n1", "n0", {})])
    graph.add_nodes_from([("n0", {"name": "A", "Population": 5}), ("n1", {"name": "B", "Population": 6})])
    nx.write_graphml(graph, tmp_path / "a.graphml")
    net = pn.read_network(tmp_path / "a.graphml")
    assert net.nodes["population"].to_dict() == {"A": 5, "B": 6}
    assert any("1 edge with no weight" in note for note in net.notes)


@pytest.mark.parametrize("ending", [".csv", ".graphml", ".gpkg"])
@pytest.mark.parametrize(
    "layers", [{"home": 1, "work": 2}, {"2019": 1, "2020": 2}, {"distance": 1}, {"label": 1, "Beta": 0}, {"beta": 0}]
)
def test_saved_names_are_taken_as_they_are(tmp_path, ending, layers):
    nodes = pd.DataFrame({"fid": [7, 8], "latitude": [1.5, 2], "urban": [True, False]}, ["01", "1"])
    net = pn.Network.from_matrices(nodes, **{name: x * np.eye(2, k=-1) for name, x in layers.items()})
    pn.write_network(net, tmp_path / f"net{ending}")
    back = pn.read_network(tmp_path / f"net{ending}")
    assert {name: flows(back, name) for name in back.layers} == {name: flows(net, name) for name in layers}
    assert back.nodes.to_dict() == net.nodes.to_dict()
