import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import patchnet as pn
from tests.helpers import dense, flows, gap


def places(seed=0, size=12):
    rng = np.random.default_rng(seed)
    nodes = {
        "population": rng.uniform(500, 2000, size),
        "lon": rng.uniform(170, 190, size),
        "lat": rng.uniform(55, 70, size),
    }
    nodes["lon"] = (nodes["lon"] + 180) % 360 - 180
    trips = rng.uniform(0, 40, (size, size)) * (rng.random((size, size)) < 0.4)
    return pn.Network.from_matrices(pd.DataFrame(nodes, [f"p{k}" for k in range(size)]), trips=trips)


def ages():
    nodes = pd.DataFrame({"population": [30.0, 20, 40, 10]}, ["0-9", "10-19", "20-59", "60+"])
    home, work = np.random.default_rng(0).uniform(0, 3, (2, 4, 4))
    return pn.Network.from_matrices(nodes, home=home, work=work)


def people(network):
    return network.nodes["population"].to_numpy()


def test_commuting_follows_the_residence_time_formula():
    net = places()
    P = dense(net, "trips").T * (1 - np.eye(12)) * 0.5 * 0.4 / people(net)[:, None]
    P += np.diag(1 - P.sum(axis=1))
    built = pn.layers.commuting(net, away=0.4, scale=0.5)
    assert dense(built, "beta") == pytest.approx(np.einsum("kl,jl,l->kj", P, P, 1 / (people(net) @ P)))
    assert "layer beta: kept as factors" in repr(built)


def test_commuters_are_checked_by_origin_not_by_flow():
    net = pn.Network.from_matrices(
        pd.DataFrame({"population": [100, 900, 900]}, [*"abc"]), n=[[0] * 3, [70, 0, 0], [80, 0, 0]]
    )
    with pytest.raises(pn.InputError, match=r"a has 150 commuters but 100 people.*scale = 0.5"):
        pn.layers.commuting(net)


def test_migration_rates_and_balancing():
    net, trips = places(), dense(places(), "trips") * (1 - np.eye(12))
    plain, balanced = (pn.layers.migration(net, period=7, balance=each) for each in (False, True))
    assert dense(plain, "alpha") == pytest.approx(trips / 7 / people(net))

    def settled(network):
        model = pn.models.sis(network, transmission="trips", recovery=1, mortality=1e-3, migration="alpha")
        return pn.disease_free_equilibrium(model)["S"].to_numpy()

    assert settled(balanced) == pytest.approx(people(net))
    with pytest.warns(pn.Notice, match="drift more than 1%.*balance"):
        settled(plain)


def test_contacts_are_summed_and_made_reciprocal():
    net = ages()
    counted = (dense(net, "home") + 0.5 * dense(net, "work")).T  # [respondent, contact]
    raw, mended = (pn.layers.contacts(net, {"home": 1, "work": 0.5}, reciprocal=each) for each in (False, True))
    assert dense(raw, "beta") * people(net) == pytest.approx(counted)
    totals = people(net)[:, None] * dense(mended, "beta") * people(net)
    assert totals == pytest.approx(totals.T)
    assert totals.sum() == pytest.approx(people(net) @ counted.sum(axis=1))


def test_rebinning_conserves_people_and_contacts_and_keeps_the_open_band():
    net = ages()
    coarse = pn.layers.rebin(net, [0, 15, 40])
    assert coarse.nodes["population"].to_dict() == {"0-14": 40, "15-39": 30, "40+": 30}
    assert (dense(coarse, "home") @ people(coarse)).sum() == pytest.approx((dense(net, "home") @ people(net)).sum())
    first, second = pn.layers.contacts(coarse, "home"), pn.layers.rebin(pn.layers.contacts(net, "home"), [0, 15, 40])
    assert dense(first, "beta") == pytest.approx(dense(second, "beta"))


def test_flows_from_geography_use_geodesics_across_the_antimeridian():
    net = places()
    N, (lon, lat) = people(net), (np.tile(net.nodes[name], (12, 1)) for name in ("lon", "lat"))
    km = Geod(ellps="WGS84").inv(lon, lat, lon.T, lat.T)[2] / 1000 + np.diag([np.inf] * 12)
    assert (dense(pn.layers.nearest(net, 3), "nearest") == (km <= np.sort(km, axis=0)[2])).all()
    pull = N[:, None] / km**1.5
    assert dense(pn.layers.gravity(net, 0.1, decay=1.5), "flow") == pytest.approx(0.1 * N * pull / pull.sum(axis=0))
    between = np.array([[N[km[:, j] < km[k, j]].sum() for j in range(12)] for k in range(12)])
    pull = N * N[:, None] / ((N + between) * (N + N[:, None] + between)) * (1 - np.eye(12))
    assert dense(pn.layers.radiation(net, 0.1), "flow") == pytest.approx(0.1 * N * pull / pull.sum(axis=0))


def test_a_shared_corner_is_no_border(states):
    found = flows(pn.layers.borders(states, name="found"), "found")
    assert {b for a, b in found if a == "UT"} == {"ID", "WY", "CO", "AZ", "NV"}


def test_age_by_place_as_factors_equals_its_product_and_sums_over_either_axis():
    space = pn.layers.migration(pn.layers.commuting(places(), "trips"), "trips", period=30, balance=True)
    by_age = pn.layers.contacts(ages(), "home")
    net = pn.layers.stratify(space, by_age)
    assert dense(net, "beta") == pytest.approx(np.kron(dense(space, "beta"), dense(by_age, "beta") * 100))
    plain = net.with_layers(beta=net.matrix("beta"))
    models = [pn.models.sir(each, recovery=5, migration="alpha") for each in (net, plain)]
    assert pn.r0(models[0]) == pytest.approx(pn.r0(models[1]), rel=1e-9)
    first, second = (pn.simulate(model, {"I": {"p3|10-19": 1}}, 20) for model in models)
    assert gap(first, second) < 1e-9
    assert first.sum_by("age")["I"]["60+"].to_numpy() == pytest.approx(first["I"].filter(like="60+").sum(axis=1))
    assert list(first.sum_by("place")["I"].columns) == list(space.ids)
