"""Formats are known by their content, so every file here has a name that says nothing."""

import bz2
import gzip
import http.server
import io
import json
import pickle
import tarfile
import threading
import zipfile

import geopandas as gpd
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
import shapely

import patchnet as pn
from tests.helpers import flows

EXPECTED = {("1", "2"): 5, ("2", "3"): 1e-05, ("3", "1"): 2}
FRAME = pd.DataFrame([(*pair, x) for pair, x in EXPECTED.items()], columns=["source", "target", "weight"])
CSV = FRAME.to_csv(index=False).encode()
MATRIX = np.array([[0, 5, 0], [0, 0, 1e-05], [2, 0, 0]])
GRAPH = nx.from_pandas_edgelist(FRAME, edge_attr=True, create_using=nx.DiGraph)
SHAPES = gpd.GeoDataFrame({"id": [*"123"]}, geometry=shapely.points([7, 8, 9], 50), crs=4326)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        for name in ("net/README", "net/out.net"):
            (member := tarfile.TarInfo(name)).size = len(CSV)
            archive.addfile(member, io.BytesIO(CSV))


def with_password():
    data = bytearray(zipped({"a.csv": CSV}))
    data[data.index(b"PK\1\2") + 8] |= 1
    return bytes(data)


def far_cell(buffer):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(buffer)


def repeated_text(buffer):
    ids = pa.DictionaryArray.from_arrays(np.zeros(10**5, "i4"), ["x" * 10**5])
    pq.write_table(pa.table({"from": ids, "to": ids}), buffer, store_schema=False)


READ = {
    "bzip2": lambda: bz2.compress(CSV, 6),
    "zip": lambda: zipped({"data/": "", "data/a.csv.gz": gzip.compress(CSV), "README.txt": "hello"}),
    "tar": lambda: saved(tarred),
    "Stata": lambda: saved(lambda to: FRAME.to_stata(to, write_index=False, version=118)),
    "old Stata": lambda: saved(lambda to: FRAME.to_stata(to, write_index=False)),
    "GML": lambda: "\n".join(nx.generate_gml(GRAPH)).replace("1.E-05", "1e-05"),
    "GraphML": lambda: "\n".join(nx.generate_graphml(GRAPH)),
    "node-link": lambda: json.dumps(
        {"nodes": [{"name": each} for each in "123"], "links": [
            {"source": int(a) - 1, "target": int(b) - 1, "value": x} for (a, b), x in EXPECTED.items()
        ]}
    ),
    "records": lambda: FRAME.to_json(orient="records", lines=True),
    "npy": lambda: saved(lambda to: np.save(to, MATRIX)),
    "npz": lambda: saved(lambda to: np.savez_compressed(to, m=MATRIX, sizes=np.ones(3))),
    "sparse npz": lambda: saved(lambda to: sp.save_npz(to, sp.csr_array(MATRIX))),
    "MATLAB": lambda: saved(lambda to: scipy.io.savemat(to, {"A": sp.csc_array(MATRIX), "n": 3})),
}  # fmt: skip
REFUSED = {
    "R data.*write.csv": lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "Git LFS": lambda: "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n",
    "web page": lambda: "<!DOCTYPE html>\n<html><body>a,b</body></html>",
    "Python pickle": lambda: pickle.dumps(MATRIX),
    "pickled Python objects": lambda: saved(lambda to: np.save(to, MATRIX.astype(object))),
    "password": with_password,
    "a.csv, b.csv.*`member`": lambda: zipped({"a.csv": CSV, "b.csv": CSV}),
    "20,002 columns": lambda: "from,to" + ",x" * 20_000 + "\na,b" + ",1" * 20_000,
    "stray cell": lambda: saved(far_cell),
    "too large: the limits": lambda: saved(repeated_text),
    "40,000,000 groups": lambda: "*Vertices 40000000\n",
    "nested more than 100 levels": lambda: '{"nodes":' + "[" * 5000,
    "nested more than 100": lambda: "graph [" + " a [" * 5000,
    "nested more than": lambda: "<graphml>" + "<a>" * 5000,
    "entities": lambda: '<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>',
}


@pytest.mark.parametrize("kind", READ)
def test_formats_that_are_read(file, kind):
    assert flows(pn.read_network(file(READ[kind](), ".dat"))) == EXPECTED


@pytest.mark.parametrize("message", REFUSED)
def test_formats_and_sizes_that_are_refused_by_name(file, message):
    with pytest.raises(pn.InputError, match=message):
        pn.read_network(file(REFUSED[message](), ".dat"))


def test_members_of_one_archive(file):
    path = file(zipped({"d/flows.csv": CSV, "d/towns.csv": "id,population\n1,7\n2,8\n3,9\n"}), ".zip")
    net = pn.read_network(path, path / "d/towns.csv", member="flows.csv")
    assert (flows(net), net.nodes["population"].tolist()) == (EXPECTED, [7, 8, 9])


def test_a_layer_of_any_file_of_shapes(file, tmp_path):
    SHAPES.assign(id=[*"xyz"]).to_file(package := tmp_path / "a.gpkg", layer="wards")
    SHAPES.to_file(package, layer="towns")
    points = [{"type": "Point", "id": name, "coordinates": [x, 50]} for name, x in zip("123", (7, 8, 9))]
    objects = {name: {"type": "GeometryCollection", "geometries": points[at:]} for name, at in (("a", 2), ("towns", 0))}
    atlas = file(json.dumps({"type": "Topology", "arcs": [], "objects": objects}))
    SHAPES.to_file(tmp_path / "b.shp")
    folder = file(zipped({f"maps/{part.name}": part.read_bytes() for part in tmp_path.glob("b.*")}))
    for path in (package, atlas, folder, file(saved(SHAPES.to_parquet))):
        assert pn.read_network(file(CSV), path, sheet="towns").nodes.geometry.x.to_dict() == {"1": 7, "2": 8, "3": 9}
    with pytest.raises(pn.InputError, match="2 layers: a, towns"):
        pn.read_network(file(CSV), atlas)


@pytest.mark.parametrize("crs", [{"name": "urn:ogc:def:crs:EPSG::2154"}, {"name": "EPSG:2154"}, {"code": 2154}])
def test_a_named_coordinate_system_is_believed(file, crs):
    stated = {"type": "EPSG" if "code" in crs else "name", "properties": crs}
    path = file(json.dumps(json.loads(SHAPES.to_crs(2154).to_json()) | {"crs": stated}))
    assert pn.read_network(nodes=path).nodes.to_crs(4326).geometry.x.tolist() == pytest.approx([7, 8, 9])


def test_a_link_in_a_file_is_not_followed(file, monkeypatch):
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "2")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        link = {"crs": {"type": "link", "properties": {"href": f"http://127.0.0.1:{server.server_port}/crs"}}}
        document = json.loads(SHAPES.to_json()) | link
        document["features"][0]["geometry"] |= link
        net = pn.read_network(nodes=file(json.dumps(document)))
        server.shutdown()
    assert (asked, len(net), "not followed" in net.notes[0]) == ([], 3, True)


def test_deep_wkt_is_refused(file):
    with pytest.raises(pn.InputError, match="nested"):
        pn.read_network(nodes=file(f"id,geometry\na,{'GEOMETRYCOLLECTION(' * 5000}POINT(1 1){')' * 5000}\n"))


def test_a_code_page_never_changes_plain_text(file):
    net = pn.read_network(
        file("origin,destination,n\n서울 강남,Birch,5200\nBirch,Ash,91\nAsh,Birch,8\n".encode("cp949"))
    )
    assert flows(net)["Birch", "Ash"] == 91


@pytest.mark.parametrize(
    ("ids", "ending"),
    [([1, "1"], ".graphml"), ([1, "1"], ".gpkg"), (["a", "a "], ".csv"), (["a\x0b", "b"], ".graphml")],
)
def test_what_would_not_open_whole_is_not_saved(tmp_path, ids, ending):
    with pytest.raises(pn.InputError, match="cannot save"):
        pn.write_network(pn.Network.from_matrices(ids, beta=np.eye(2)), tmp_path / f"net{ending}")
    assert not list(tmp_path.iterdir())
