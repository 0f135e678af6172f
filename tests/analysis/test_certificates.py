import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.linalg

import patchnet as pn
from patchnet.analysis.equilibria import endemic_state
from patchnet.analysis.papers import by_the_papers
from patchnet.models import (
    Birth,
    Death,
    Exponential,
    Fixed,
    Gamma,
    Infection,
    Lognormal,
    Model,
    Power,
    Prevalence,
    Saturated,
    Transition,
    Uniform,
)
from tests.helpers import dense, random_network, single

UNEQUAL = {"S": "mu", "I": "mu_i", "R": "mu_i"}
MODELS = {
    "Kuniya": ("sis", {"mortality": {"S": "mu", "I": "mu_i"}}),
    "Wang": (
        "sis",
        {
            "mortality": "mu",
            "incidence": {"S": Saturated(0.3), "I": Saturated("lag")},
            "migration": "alpha",
            "infection_delay": Gamma("lag", 2),
            "travel_time": Fixed(0.7),
        },
    ),
    "Muroya": (
        "sir",
        {
            "mortality": UNEQUAL,
            "incidence": {"I": Saturated("a")},
            "migration": {"S": "slow", "I": "alpha"},
            "infection_delay": Uniform(0, 1),
            "travel_time": Fixed("lag"),
            "relapse_after": Uniform(1, 3),
        },
    ),
    "Tang": ("sirs", {"mortality": UNEQUAL, "waning": 0.05, "incidence": {"S": Saturated("a"), "I": Saturated(0.5)}}),
    "Song": (
        "seir",
        {
            "mortality": {**UNEQUAL, "E": "mu"},
            "latency": Lognormal("mean", 1),
            "incidence": {"S": Power(2), "I": Saturated("a")},
            "logistic": {"rate": 0.05, "capacity": 3},
        },
    ),
}


def build(theorem, r0=3, seed=0, net=None, **changes):
    net = net or random_network(seed, 4)
    net = net.with_layers(slow=0.02 * net.matrix("alpha"))
    family, options = MODELS[theorem]
    return getattr(pn.models, family)(net, r0=r0, **{"recovery": "gamma"} | options | changes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("r0", [0.6, 2.5])
@pytest.mark.parametrize("theorem", MODELS)
def test_the_functional_never_rises_and_the_run_ends_as_certified(theorem, r0, seed):
    model, rng = build(theorem, r0, seed), np.random.default_rng(seed)
    certificate, free = pn.certify(model), pn.disease_free_equilibrium(model)
    assert certificate.theorem.startswith(theorem)
    assert certificate.verdict == ("endemic" if r0 > 1 else "disease-free")
    assert max(certificate.residuals.values()) < 1e-10

    (share, phase), people = rng.uniform(0.05, 0.6, (2, 4)), free["S"].to_numpy()

    def history(time):
        infected = people * share * (1 + 0.5 * np.sin(time + 6 * phase) * np.exp(time / 2))
        return {"I": infected, "S": (people - infected) * (1 if theorem == "Wang" else 0.7)}

    initial = {**history(0), "R": 0.01} if theorem == "Tang" else None
    values = pn.lyapunov(pn.simulate(model, initial, 10, 0.1, history=history, rtol=1e-9)).to_numpy()
    assert np.diff(values).max() < 1e-9 * values[0]
    assert 0 <= values[-1] < 0.7 * values[0]
    end, goal = pn.simulate(model, times=[600], history=history), pn.endemic_equilibrium(model) if r0 > 1 else free
    for name in model.compartments:
        assert end[name].iloc[0].to_numpy() == pytest.approx(goal[name].to_numpy(), abs=1e-5)


def test_the_memory_terms_have_their_exact_derivative():
    """At R0 = 1 in one group, the disease-free functional falls at exactly Q beta (S0 - S) I."""
    model = pn.models.seir(single(), recovery=0.3, mortality=0.1, latency=Uniform(1, 3), r0=1)
    run = pn.simulate(model, {"I": 0.2, "E": 0.1}, 10, 0.01, rtol=1e-10)
    fall = scipy.integrate.cumulative_simpson(0.4 * (1 - run["S"]["a"]) * run["I"]["a"], dx=0.01, initial=0)
    values = pn.lyapunov(run).to_numpy()
    assert values[0] - values == pytest.approx(fall, abs=1e-7)


def test_wangs_population_functional_falls():
    model = build("Wang")
    values = pn.lyapunov(pn.simulate(model, {"S": 0.3, "I": 0.1}, 10, 0.1), "population")
    assert (values.diff().dropna() < 0).all()


def test_an_endemic_functional_asks_for_a_positive_past():
    with pytest.raises(pn.InputError, match="positive history"):
        pn.lyapunov(pn.simulate(build("Song"), {"I": 0.1}, 5))


def one_way(net):
    return net.with_layers(**{name: np.tril(dense(net, name)) + np.eye(4, k=-1) / 10 for name in ("beta", "alpha")})


BREAKS = [
    *(
        (name, {"recruitment": {"g0": 0, "g1": 1, "g2": 1, "g3": 1}}, "recruitment and every mortality")
        for name in MODELS
    ),
    *(
        (name, {"net": one_way(random_network(0, 4))}, "irreducible" if name == "Wang" else "links every group")
        for name in MODELS
    ),
    *(
        (name, {"removal": {"I": Saturated(0.01)}}, "nonlinear removal")
        for name in ("Kuniya", "Wang", "Muroya", "Tang")
    ),
    *((name, {"incidence": {"I": Saturated(1, 2)}}, "increases with I") for name in ("Wang", "Muroya", "Tang")),
    *((name, {"incidence": {"S": Saturated(0.01, 2)}}, "increases with S") for name in ("Wang", "Tang", "Song")),
    *((name, {"infection_delay": Fixed(1)}, "without a lag") for name in ("Kuniya", "Tang", "Song")),
    *((name, {"migration": "alpha"}, "nobody migrates") for name in ("Kuniya", "Tang", "Song")),
    *(
        (name, {"mortality": {"S": "mu_i", "I": "mu_i", "R": "mu"}}, "mortality of S is at most")
        for name in ("Muroya", "Tang")
    ),
    ("Kuniya", {"mortality": {"S": "mu_i", "I": "mu"}}, "mortality of S is at most"),
    ("Kuniya", {"logistic": {"rate": 0.01, "capacity": 1}}, "no logistic growth"),
    ("Kuniya", {"incidence": {"S": Power(2)}}, "linear in S"),
    ("Kuniya", {"incidence": {"I": Saturated(1)}}, "linear in I"),
    ("Wang", {"mortality": {"S": "mu", "I": "mu_i"}}, "same mortality"),
    ("Wang", {"migration": {"S": "alpha", "I": "slow"}}, "migrate alike"),
    ("Wang", {"incidence": {"I": Power(0.5)}, "r0": None}, "finite slope"),
    ("Muroya", {"incidence": {"S": Saturated(1)}}, "linear in S"),
    ("Muroya", {"relapse_after": Exponential(2)}, "bounded support"),
    ("Muroya", {"migration": {"S": "lag"}}, "(1.17)"),
    ("Muroya", {"migration": {"S": "lag"}, "r0": 0.99}, "(1.16)"),
    ("Muroya", {"r0": 1}, "(1.16)"),
    ("Tang", {"waning": 5, "r0": 10}, "(H*)"),
    ("Tang", {"recovery": [0, 1, 1, 1]}, "recovery is positive"),
    ("Tang", {"incidence": lambda S, I: S * I / (1 + S + I), "waning": 1e-9}, "p_k(S) q(I)"),
    ("Song", {"incidence": {"S": Saturated("lag")}}, "p_k(S) q(I)"),
    ("Song", {"logistic": {"rate": 0.5, "capacity": 3}}, "(G2)"),
    ("Song", {"removal": {"I": Saturated(0.01)}}, "(G1)"),
    ("Song", {"incidence": {"I": Power(2)}, "r0": None}, "tangent"),
    ("Song", {"incidence": {"I": Saturated(1, 2)}}, "(H5)"),
    ("Song", {"incidence": {"I": lambda x: x / (1 + x**2)}}, "(H5)"),
]


def by_papers(model):
    """What the five papers prove, without the general theorems."""
    try:
        return by_the_papers(model, endemic_state(model), True)
    except (pn.InputError, pn.SolverError):
        return by_the_papers(model, None, False)


@pytest.mark.parametrize(("theorem", "change", "hypothesis"), BREAKS, ids=[f"{t}-{h}" for t, _, h in BREAKS])
def test_breaking_one_hypothesis_withholds_the_certificate(theorem, change, hypothesis):
    certificate = by_papers(build(theorem, **change))
    failed = [each for each in certificate.hypotheses if not each.holds]
    assert certificate.verdict == "not-proven"
    assert certificate.theorem.startswith(theorem)
    assert len(failed) == 1
    assert hypothesis in failed[0].name
    assert failed[0].failing
    assert "unstable" not in repr(certificate)


def test_not_proven_says_what_is_still_known():
    certificate = pn.certify(build("Tang", waning=5, r0=10))
    assert certificate.persists
    assert certificate.locally_stable
    assert certificate.hypotheses[-1].margin < 0
    assert pn.certify(build("Muroya", migration={"S": "lag"})).locally_stable


@pytest.mark.parametrize(("rate", "stable"), [(3, False), (10, True)])
def test_the_jacobian_shows_whether_an_equilibrium_attracts(rate, stable):
    flows = [Infection("S", "I", rate=rate), Transition("I", "R", 1), pn.models.Stay("R", "S", Gamma(20, 30))]
    certificate = pn.certify(Model(single(), flows))
    assert certificate.locally_stable is stable
    swing = np.ptp(pn.simulate(Model(single(), flows), {"I": 0.01}, 1000)["I"]["a"].iloc[-100:])
    assert swing < 1e-6 if stable else swing > 0.1


def test_muroyas_linear_programme_finds_what_the_simple_guesses_miss():
    verdicts = [by_papers(build("Muroya", r0, 1, migration={"S": "lag"})).verdict for r0 in np.linspace(0.5, 0.99, 15)]
    assert verdicts == sorted(verdicts)  # disease-free up to some R0, and not proven beyond
    assert set(verdicts) == {"disease-free", "not-proven"}


@pytest.mark.parametrize("theorem", ["Wang", "Muroya", "Tang", "Song"])
@pytest.mark.parametrize("incidence", [{"I": lambda x: 1 - np.exp(-x)}, lambda S, I: S * I / (1 + I)])
def test_users_functions_are_marked_as_sampled(theorem, incidence):
    certificate = pn.certify(build(theorem, incidence=incidence))
    assert (certificate.verdict, certificate.sampled) == ("endemic", True)
    assert not pn.certify(build(theorem)).sampled


def test_models_outside_the_papers_get_no_theorem():
    sir = [Infection("S", "I"), Transition("I", "R", 0.2), Birth("S", 0.1), *(Death(name, 0.1) for name in "SIR")]
    assert pn.certify(Model(single(), sir)).theorem.startswith("Muroya")
    for flows in (
        [*sir, Transition("S", "R", 0.01)],
        [*sir, Infection("R", "I")],
        [Infection("S", "I", incidence={"S": Prevalence()}), *sir[1:]],
    ):
        certificate = by_papers(Model(single(), flows))
        assert (certificate.verdict, certificate.theorem) == ("not-proven", None)


def test_round_off_of_one_is_said():
    certificate = pn.certify(build("Kuniya", r0=1))
    assert (certificate.verdict, certificate.critical) == ("disease-free", True)
    assert "within round-off of 1" in repr(certificate)


def test_wangs_extension_is_labelled():
    net = random_network(0, 4)
    assert "extension" not in pn.certify(build("Wang", net=net)).theorem
    assert pn.certify(build("Wang", net=net.with_layers(beta=np.eye(4)))).theorem.endswith("(extension)")


def test_separate_pieces_are_certified_one_by_one_on_one_screen():
    nodes = pd.DataFrame({"population": np.ones(400), "mu_i": [0.1] * 398 + [0.05] * 2})
    beta = scipy.linalg.block_diag(*(np.full((2, 2), 0.2 if piece % 2 else 2) for piece in range(200)))
    net = pn.Network.from_matrices(nodes, beta=beta)
    model = pn.models.sis(net, recovery=1, mortality={"S": 0.1, "I": "mu_i"})
    certificate = pn.certify(model)
    assert certificate.verdict == "not-proven"
    assert (
        certificate.pieces["verdict"].tolist()
        == [*(["endemic"] * 2 + ["disease-free"] * 2) * 100][:398] + ["not-proven"] * 2
    )
    assert certificate.weights.iloc[:4].tolist() == pytest.approx([0.5, 0.5, 0, 0])
    assert pn.certify(pn.models.sis(net, recovery=1, mortality=0.1)).verdict == "endemic"
    for report in (certificate, pn.diagnose(model), pn.diagnose(net)):
        assert len(repr(report).splitlines()) <= 24
        assert max(map(len, repr(report).splitlines())) <= 100


def test_the_functional_follows_the_run_through_a_deep_trough():
    model = pn.models.seir(single(1e7), recovery=0.2, mortality=1 / 29200, latency=Fixed(4), r0=15)
    run = pn.simulate(model, until=5000, every=50, history=lambda _: {"I": 10})
    assert run["I"]["a"].min() < 1e-40
    assert (pn.lyapunov(run).diff().dropna() < 0).all()
