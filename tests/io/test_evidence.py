"""Files whose shape does not show their meaning, and the options for them. Lines are written here with " / "."""

import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from tests.helpers import dense, flows

AB = {("A", "B"): 30, ("B", "A"): 5}
LIST = "from,to,n / A,B,30 / B,A,5"
DAYS = "date,from,to,n / 2024-03-13,A,B,20 / 2024-03-13,B,A,10 / 2024-03-14,A,B,40"
MOVES = " / ".join(f"{'AB'[at % 2]} {'BA'[at % 2]} {day}" for at, day in enumerate([3, 3, 9, 14, 14, 40, 77, 102]))


@pytest.fixture
def read(file):
    def read(edges, *nodes, **options):
        edges, *nodes = (file(each.replace(" / ", "\n") + "\n") for each in (edges, *nodes))
        return pn.read_network(edges, nodes or None, **options)

    return read


def said(net):
    return " ".join(net.notes)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("from,to,k,n / A,B,z,30 / A,B,x,13 / A,B,y,17 / B,A,z,5 / B,A,x,1 / B,A,y,4", {"totals": "drop"}),
        ("from,to,sex,n / A,B,0,30 / A,B,1,13 / B,A,0,5", {"where": {"sex": 0}}),
        ("from,to,mode,n / A,B,car,13 / A,B,bus,17 / A,B,air,9 / B,A,car,5", {"where": {"mode": ["CAR", "bus"]}}),
        ("from,to,n / A,B,30 / B,A,<10", {"suppressed": 5}),
        ("from,to,n / A,B,30 / B,A,5 / A,A,(D)", {"suppressed": "blank"}),
        ("from,to,n / A,B,30 / B,A,-999", {"suppressed": {"-999": 5}}),
        (DAYS, {"combine": "mean"}),
        ("zone1,zone2,n,bus / A,B,30,1 / B,A,5,2", {}),
        ("A B 30 1700000000 / B A 5 1700000900", {}),
        ("% asym positive / A B 30 7 / B A 5 8", {}),
        ("to\\from,A,B / A,0,5 / B,30,0", {}),
        ("destination,A,B / A,0,30 / B,5,0", {"rows": "origins"}),
        ("id,name,A,B,remark / A,Ash,0,30,new / B,Box,5,0,", {}),
        ("place,to_A,to_B,area / A,0,30,7 / B,5,0,9", {}),
    ],
)
def test_what_is_read_as_two_edges(read, content, options):
    net = read(content, **options)
    assert (flows(net), len(net)) == (AB, 2)


@pytest.mark.parametrize(
    ("content", "total"),
    [
        (MOVES, 8),
        ("from,to,fecha_mov / A,B,20310304 / B,A,20310301", 2),
        ("from,to,stamp / A,B,1700000000 / B,A,1600000000", 2),
        ("A B 2024-03-01 / B A 2024-03-02 / A B 2024-03-02", 3),
        ("from,to,sex,n / A,B,T,30 / A,B,M,10 / A,B,F,20 / B,A,T,9 / B,A,M,4 / B,A,F,5", 39),
        ("from,to,sex,n / A,B,9,131 / A,B,1,61 / A,B,2,70 / B,A,9,47 / B,A,1,22 / B,A,2,25", 178),
        ("from,to,n / A,A,61 / A,B,70 / A,Suma,131 / B,A,22 / B,B,25 / B,Suma,47", 178),
        ("from,to,n / A,B,1061 / B,A,270 / Razem,,1331", 1331),
        (",A,B,C,計 / A,0,5,2,7 / B,3,0,4,7 / C,1,6,0,7 / 計,4,11,6,21", 21),
        ("0 15 22 37 / 31 0 42 73 / 11 16 0 27 / 42 31 64 137", 137),
        (",A,B,C,Z / A,0,15,,37 / B,31,0,42,73 / C,11,16,0,27 / Z,42,31,64,137", 115),
        ("from,to,sex,n / A,B,T,131 / A,B,M,61 / A,B,F,70 / B,A,F,4 / A,A,F,5", 140),
        ("from,to,s,age,n / A,B,k,a,51 / A,B,m,a,21 / A,B,w,a,30 / A,B,k,b,147 / A,B,m,b,71 / A,B,w,b,76", 198),
        (f"from,to,n / {'0' * 100_000}x,B,5", 5),
        ("% sym unweighted / 1 2 / 2 3", 4),
        ("# Undirected graph / 1 2 / 2 3 / 3 4", 6),
        ("# Undirected graph / 1 2 / 2 1 / 1 3 / 3 1", 4),
    ],
    ids=lambda value: str(value)[:60],
)
def test_times_totals_and_statements_are_recognised(read, content, total):
    assert sum(flows(read(content)).values()) == total


def test_what_only_looks_like_a_time_or_a_total_is_kept(read):
    by_size = read(" / ".join(f"a{at} a{at + 1} {at + 1}" for at in range(9)))
    assert (sum(flows(by_size).values()), "in doubt" in said(by_size)) == (45, True)
    assert len(read(",A,B,C / A,0.5,0.25,0.25 / B,0.5,0.25,0.25 / C,0.5,0.25,0.25")) == 3
    assert sum(flows(read(MOVES, weight=3)).values()) == 262


def test_days_are_summed_with_a_word_or_chosen(read):
    assert "sums over 2 values of date" in said(read(DAYS))
    assert flows(read(DAYS, where={"date": "14 March 2024.."})) == {("A", "B"): 40}
    assert flows(read(DAYS, weight="none")) == {("A", "B"): 2, ("B", "A"): 1}
    assert flows(read(MOVES, combine="mean")) == pytest.approx({("A", "B"): 0.04, ("B", "A"): 0.04})


@pytest.mark.parametrize(
    ("contents", "options", "message"),
    [
        (["from,to,sex,n / A,B,Total,90 / A,B,M,10 / A,B,F,20"], {}, "do not add up.*`where`"),
        (["A B 3 4 / B A 5 6"], {}, "several columns could be the weight"),
        (["% bip unweighted / 1 1 / 1 2"], {}, "bipartite"),
        (["part_id,cnt_age,cnt_home,cnt_work / 1,41,1,0 / 1,7,0,1"], {}, "contact diary"),
        ([LIST], {"combine": "mean"}, "`time`"),
        ([LIST], {"where": {"from": "C"}}, "unknown value of from"),
        ([LIST, "id,population / A,1 / B,2"], {"where": {"yaer": 1}}, "unknown column 'yaer'"),
        ([",A,B / A,0,1 / B,2,0"], {"where": {"sex": "F"}}, "`where` does not apply"),
        ([LIST, "id,year,population / A,2020,1 / A,2021,2"], {}, "differ in year: choose with `where`"),
        ([LIST, "id,age,n / A,0-64,9 / A,65+,4 / A,80+,1"], {}, r"65\+ and 80\+ overlap"),
        (["from,to,n,size / A,B,1,7 / A,B,1,8"], {"population": "size"}, "size varies"),
    ],
)
def test_what_is_refused(read, contents, options, message):
    with pytest.raises(pn.InputError, match=message):
        read(*contents, **options)


LOOKUP, CENSUS = "code,zone / x7,A / B,B0 / x9,B", "code,population / x9,400 / B,1 / x7,900"


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        (["from,to,n,from_pop,to_pop / A,B,30,900,400"], {}),
        (["from,to,n,size / A,B,30,900 / A,A,1,900 / B,A,5,400"], {"population": "size"}),
        (["id,A,B,population / A,0,30,900 / B,5,0,400"], {}),
        ([LIST, "id,age,count / A,0-17,200 / A,18+,700 / B,0-17,100 / B,18+,300"], {}),
        ([LIST, "id,sex,n / A,T,900 / A,F,451 / A,M,449 / B,T,400 / B,F,199 / B,M,201"], {}),
        ([LIST, "id,year,population / A,2020,1 / A,2021,900 / B,2021,400"], {"where": {"year": 2021}}),
        ([LIST, "id,p_f,p_m,p_all / A,451,449,900 / B,199,201,400"], {"population": "p_*"}),
        ([LIST, LOOKUP, CENSUS], {"groups": "edges"}),
        ([LIST, CENSUS, LOOKUP], {"groups": "edges"}),
        ([LIST, "id,name / A,Ash / B,Box", "id,folk / A,900 / B,400"], {"population": "folk"}),
    ],
)
def test_where_populations_come_from(read, contents, options):
    assert read(*contents, **options).nodes["population"].to_dict() == {"A": 900, "B": 400}


def test_one_population_for_all_and_a_countrys_own_row(read):
    assert read(LIST, population=1000).nodes["population"].tolist() == [1000, 1000]
    assert list(read(LIST, "id,population / Suomi,1331 / A,1061 / B,270").ids) == ["A", "B"]


def test_ids_of_two_columns(read):
    edges, nodes = "s1,c1,s2,c2,n / 01,001,02,001,5", "state,county,population / 2,1,400 / 1,1,900"
    net = read(edges, nodes, source=["s1", "c1"], target=["s2", "c2"])
    assert (flows(net), net.nodes["population"]["1|1"]) == ({("1|1", "2|1"): 5}, 900)


def test_codes_stay_text_and_numbers_stay_numbers_when_saved(read, tmp_path):
    net = read(LIST, "id,county,area / A,71001,12 / B,71001,15").with_nodes(zone=[7, 8])
    pn.write_network(net, tmp_path / "net.csv")
    for each in (net, pn.read_network(tmp_path / "net.csv")):
        assert each.nodes.loc["A"].tolist() == ["71001", 12, 7]


def towns(**layers):
    return pn.Network.from_matrices(pd.DataFrame({"population": [1000, 4000]}), **layers)


@pytest.mark.parametrize("build", [pn.layers.commuting, pn.layers.migration])
def test_shares_give_what_their_head_counts_give(build):
    shares = np.array([[0.875, 0.25], [0.125, 0.75]])
    expected = dense(build(towns(x=shares * [1000, 4000]), name="built"), "built")
    for layer, options in ((shares, {}), (100 * shares, {}), (shares * [[0, 1], [1, 0]], {"shares": True})):
        assert dense(build(towns(x=layer), name="built", **options), "built") == pytest.approx(expected)
    assert "as shares" in said(build(towns(x=shares)))
    assert "in doubt" in said(build(towns(x=shares * [[0, 1], [1, 0]])))
    with pytest.raises(pn.InputError, match="wrong way round"):
        build(towns(x=shares.T))


def test_only_an_origin_with_too_many_commuters_is_capped():
    capped = pn.layers.commuting(towns(x=[[500, 40], [1500, 0]]), cap=True)
    assert dense(capped, "beta") == pytest.approx(dense(pn.layers.commuting(towns(x=[[250, 40], [750, 0]])), "beta"))


def test_contacts_that_are_reciprocal_only_when_transposed():
    right = np.array([[8.0, 1], [4, 5]])
    with pytest.raises(pn.InputError, match="transposed = true"):
        pn.layers.contacts(towns(x=right.T))
    turned = pn.layers.contacts(towns(x=right.T), transposed=True)
    assert dense(turned, "beta") == pytest.approx(dense(pn.layers.contacts(towns(x=right)), "beta"))
