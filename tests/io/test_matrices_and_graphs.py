import networkx as nx
import pytest

import patchnet as pn
from tests.helpers import flows

EXPECTED = {("a", "a"): 1.5, ("a", "b"): 2, ("b", "c"): 3, ("c", "a"): 4, ("c", "d"): 5}
BARE = "1.5 2 0 0\n0 0 3 0\n4 0 0 5\n0 0 0 0\n"
NUMBERED = {(str("abcd".index(a) + 1), str("abcd".index(b) + 1)): value for (a, b), value in EXPECTED.items()}


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c,d\na,1.5,2,0,0\nb,0,0,3,0\nc,4,0,0,5\nd,0,0,0,0\n",
        "from/to;d;c;b;a\nb;;3;;\na;;;2;1,5\nc;5;;;4\nd;;;;\n",
        "a,b,c,d\na,1.5,2,0,0\nb,0,0,3,0\nc,4,0,0,5\nd,0,0,0,0\n",
        "a b c d\n" + BARE,
        "a,1.5,2,0,0\nb,0,0,3,0\nc,4,0,0,5\nd,0,0,0,0\n",
        "Trips\n,a,b,c,d,Total\na,1.5,2,0,0,3.5\nb,0,0,3,0,3\nc,4,0,0,5,9\nd,0,0,0,0,0\nTotal,5.5,2,3,5,15.5\n",
    ],
)
def test_labelled_matrices_are_aligned_by_label(file, content):
    net = pn.read_network(file(content))
    assert flows(net) == EXPECTED
    assert any("rows are origins" in note for note in net.notes)


def test_rows_can_be_destinations(file):
    assert flows(pn.read_network(file(BARE))) == NUMBERED
    assert flows(pn.read_network(file(BARE), rows="destinations")) == {key[::-1]: x for key, x in NUMBERED.items()}


def test_an_unlabelled_matrix_follows_the_node_file(file):
    assert flows(pn.read_network(file(BARE), file("id,population\na,1\nb,2\nc,3\nd,4\n"))) == EXPECTED
    with pytest.raises(pn.InputError, match="4 unlabelled rows, but there are 2"):
        pn.read_network(file(BARE), file("id,population\na,1\nb,2\n"))


def test_three_by_three_whole_numbers_could_be_either(file):
    path = file("1,2,5\n2,3,1\n3,1,4\n")
    with pytest.raises(pn.InputError, match="`layout`"):
        pn.read_network(path)
    assert len(flows(pn.read_network(path, layout="matrix"))) == 9
    assert flows(pn.read_network(path, layout="edges")) == {("1", "2"): 5, ("2", "3"): 1, ("3", "1"): 4}


def test_a_report_with_margins_of_error_is_refused(file):
    rows = [",".join([f"Region {k}", *(str(k * at) for at in range(30))]) for k in range(10)]
    with pytest.raises(pn.InputError, match=r"not a square matrix.*margins of error"):
        pn.read_network(file("\n".join(["Table 1. Moves", "," + "Estimate,MOE," * 15, *rows])))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("kind", ["graphml", "gexf"])
def test_xml_formats_however_they_were_saved_again(tmp_path, kind, encoding):
    graph, path = nx.DiGraph(), tmp_path / f"net.{kind}"
    graph.add_edge("Genève", "01", weight=2.5)
    graph.add_node("01", population=7)
    getattr(nx, f"write_{kind}")(graph, path)
    path.write_bytes(path.read_text("utf-8").encode(encoding))
    net = pn.read_network(path)
    assert flows(net) == {("Genève", "01"): 2.5}
    assert net.nodes.loc["01", "population"] == 7


def test_pajek_edges_go_both_ways_even_after_an_arcs_section(file):
    head = '*Vertices 3\n1 "New York" 0.1 0.2\n2 "b"\n3 c\n'
    net = pn.read_network(file(head + "*Arcs\n*Edges\n1 2 0.5\n*Arcs\n2 3\n", ".net"))
    assert flows(net) == {("New York", "b"): 0.5, ("b", "New York"): 0.5, ("b", "c"): 1}
    for line in ("1 4 1", "1 2 nan"):
        with pytest.raises(pn.InputError, match="line 6"):
            pn.read_network(file(f"{head}*Arcs\n{line}\n", ".net"))


def test_matrix_market(file):
    head = "%%MatrixMarket matrix coordinate real general\n3 3 1\n"
    assert flows(pn.read_network(file(head + "1 3 2.5\n", ".mtx"))) == {("1", "3"): 2.5}
    for value, message in (("2,5", "commas"), ("nan", "NaN")):
        with pytest.raises(pn.InputError, match=message):
            pn.read_network(file(f"{head}1 3 {value}\n", ".mtx"))
