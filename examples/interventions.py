"""A travel ban, contact reduction and targeted vaccination against one outbreak. Writes interventions.png."""

import patchnet as pn
from patchnet.models import Infection, Model, Movement, Scale, Transition, Vaccinate

net = pn.datasets.load("us-states")
people = net.nodes["population"]

# An assumption that gives targeting something to find: people in larger states have somewhat more contacts.
flows = [Infection("S", "I", rate=people**0.15), Transition("I", "R", 1 / 5), *map(Movement, "SIR")]
model = Model(net, flows, r0=2)

# The plan minimises R0, which delays the peak. It need not minimise the number infected.
plan = pn.allocate_vaccine(model, doses=0.2 * people.sum(), efficacy=0.9)
print(plan)

policies = {
    "nothing": [],
    "90% fewer flights": [Scale("migration", 0.1, start=20)],
    "25% fewer contacts, days 60 to 200": [Scale("contact", 0.75, start=60, end=200)],
    "vaccinate 20%, evenly": [Vaccinate(0.2, at=30, efficacy=0.9)],
    "vaccinate 20%, targeted": [Vaccinate(plan.coverage, at=30, efficacy=0.9)],
}
models = {name: model.with_interventions(each) for name, each in policies.items()}
table, ax = pn.compare(models, initial={"I": {"WA": 10}}, until=450)
print(table.to_string(float_format=lambda x: f"{x:,.0f}" if abs(x) > 99 else f"{x:.2f}"))
ax.figure.savefig("interventions.png", dpi=150)
