import threading
import time

import pandas as pd
import psutil
import pytest

import patchnet as pn

GRID = {"model.recovery": [0.1, 0.4], "model.mortality": [0.01, 0.02, 0.03]}


@pytest.fixture
def scenario(file):
    edges, nodes = file("from,to,beta\na,a,0.003\na,b,0.001\nb,a,0.001\nb,b,0.003\n"), file("id,pop\na,100\nb,100\n")
    model = '[model]\nfamily = "sis"\nrecovery = 0.2\nmortality = 0.01\n[initial]\nI = 1\n[run]\nuntil = 50\n'
    return file(f'format = 1\n[network]\nedges = "{edges.name}"\nnodes = "{nodes.name}"\n{model}', ".toml")


def test_a_grid_gives_each_points_own_answers_in_any_number_of_processes(scenario):
    table = pn.sweep(scenario, GRID, workers=1)
    assert table["r0"].to_numpy() == pytest.approx(0.4 / (table["model.recovery"] + table["model.mortality"]))
    assert table["verdict"].tolist() == ["endemic"] * 3 + ["disease-free"] * 3
    run = pn.read_scenario(scenario).with_values({"model.recovery": 0.1}).simulate()
    assert table.loc[0, "peak"] == pytest.approx(run.peak().value)
    assert table.loc[0, "total_infections"] == pytest.approx(run["new_infections"].sum().sum())
    pd.testing.assert_frame_equal(pn.sweep(scenario, GRID, workers=2), table)


def test_a_latin_hypercube_has_one_point_in_each_stratum(scenario):
    table = pn.sweep(scenario, {"model.recovery": (0.1, 0.9), "initial.I": (1, 9)}, samples=8, workers=1)
    assert (
        sorted((table["model.recovery"] * 10).astype(int)) == sorted(table["initial.I"].astype(int)) == [*range(1, 9)]
    )


def test_a_failed_point_is_recorded_and_a_misspelt_name_refused(scenario):
    table = pn.sweep(scenario, {"model.recovery": [-1, 0.1]}, workers=1)
    assert "recovery is -1" in table.loc[0, "error"]
    assert table.loc[1, "r0"] == pytest.approx(0.4 / 0.11)
    with pytest.raises(pn.InputError, match="Did you mean 'recovery'"):
        pn.sweep(scenario, {"model.recovry": [0.1]})


def test_an_interrupted_sweep_resumes_unless_its_scenario_changed(scenario, tmp_path):
    whole, journal = pn.sweep(scenario, GRID, out=tmp_path / "out", workers=1), tmp_path / "out" / "points.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    journal.write_text("".join(lines[:3]) + lines[3][:25])
    with pytest.warns(pn.Notice, match="2 of 6 points were already done"):
        pd.testing.assert_frame_equal(pn.sweep(scenario, GRID, out=journal.parent, workers=1), whole)
    assert len(journal.read_text().splitlines()) == len(lines) + 1

    saved, edges = journal.read_text(), tmp_path / pn.read_scenario(scenario).data["network"]["edges"]
    for path, old, new in ((scenario, "until = 50", "until = 60"), (edges, "0.003", "0.004")):
        path.write_text(path.read_text().replace(old, new))
        with pytest.raises(pn.InputError, match="cannot be resumed"):
            pn.sweep(scenario, GRID, out=journal.parent, workers=1)
        path.write_text(path.read_text().replace(new, old))
    assert journal.read_text() == saved


def test_a_cluster_that_loses_a_worker_gives_the_serial_table(scenario, tmp_path):
    from distributed import LocalCluster

    grid, journal = {"model.recovery": [0.05 * k for k in range(1, 61)]}, tmp_path / "out" / "points.jsonl"
    serial, saved_at_loss = pn.sweep(scenario, grid, workers=1), []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster:

        def kill_one():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and (not journal.exists() or journal.read_text().count("\n") < 4):
                time.sleep(0.002)
            saved_at_loss.append(journal.read_text().count("\n") - 1)
            psutil.Process(cluster.workers[0].pid).kill()

        killer = threading.Thread(target=kill_one)
        killer.start()
        table = pn.sweep(scenario, grid, out=journal.parent, client=cluster.scheduler_address)
        killer.join()
    assert 3 <= saved_at_loss[0] < 60
    pd.testing.assert_frame_equal(table, serial)
