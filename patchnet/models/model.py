"""A model: a network, and a list of flows."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from typing import Any

from patchnet._support.display import Report
from patchnet.equations import describe
from patchnet.equations.binding import bind
from patchnet.equations.bound import Equations
from patchnet.errors import InputError, counted
from patchnet.flows.interventions import Intervention, InterventionLike, as_intervention
from patchnet.flows.processes import Flow
from patchnet.network.convert import number
from patchnet.network.core import Network, NetworkLike, as_network

RESERVED = ("time", "id", "new_infections", "cumulative_infections")
"""Names that results use for their own columns."""


class Model(Report):
    """Flows between named compartments, in every group of a network.

    `r0` scales all transmission so that R0 has that value; nothing is rescaled without it. Simulation, R0 and the
    equilibria all derive from the flows. Analysis describes the model without its `interventions`.

        Model(net, [Infection("S", "E", by="I"), Transition("E", "I", 1/3), Transition("I", "R", 1/5)], r0=2)
    """

    network: Network
    flows: tuple[Flow, ...]
    compartments: tuple[str, ...]
    interventions: tuple[Intervention, ...]
    name: str
    notes: tuple[str, ...]
    equations: Equations
    """The flows bound to the network, which is what the rest of the package reads. Its members may change."""

    def __init__(
        self,
        network: NetworkLike,
        flows: Iterable[Flow],
        *,
        r0: float | None = None,
        interventions: Iterable[InterventionLike] = (),
        name: str = "",
        notes: Sequence[str] = (),
    ) -> None:
        network, flows = as_network(network), tuple(flows)
        if not flows or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError("a model needs a list of flows: Infection, Transition, Stay, Birth, Death, Movement ...")
        compartments = tuple(dict.fromkeys(each for flow in flows for each in flow.compartments))
        for each in compartments:
            if not isinstance(each, str) or not each or "#" in each or each in RESERVED:
                raise InputError(f"{each!r} cannot name a compartment: use text without '#', other than {RESERVED}")
        equations = Equations(network, compartments, [bind(flow, network) for flow in flows])
        if r0 is not None:
            equations = equations.scaled_to(number(r0, "r0"))
        items = _copied(interventions)
        vars(self).update(network=network, flows=flows, compartments=compartments, interventions=items)
        vars(self).update(name=name or "".join(compartments), notes=tuple(notes), equations=equations.under(items))

    @property
    def scale(self) -> float:
        """The factor by which `r0` multiplied transmission."""
        return self.equations.scale

    def with_interventions(self, interventions: Iterable[InterventionLike]) -> Model:
        """The same model with these interventions in place of its own."""
        items = _copied(interventions)
        return self._with(interventions=items, equations=self.equations.under(items))

    def at(self, time: float) -> Model:
        """The model with its rates held as the interventions have them at `time`, and no interventions."""
        equations = self.equations.held_at(number(time, "time"))
        return self._with(interventions=(), equations=equations, notes=(*self.notes, f"rates are as at time {time:g}"))

    def lines(self) -> list[str]:
        return [
            f"{self.name} model on {counted(len(self.network), 'group')}",
            *describe.summary(self.equations, self.interventions),
            *(f"  note: {note}" for note in self.notes),
        ]

    def _with(self, **members: object) -> Model:
        other = copy.copy(self)
        vars(other).update(members)
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model does not change; build a new one with another {name}")


def _copied(given: Iterable[InterventionLike] | InterventionLike) -> tuple[Intervention, ...]:
    """Interventions that the caller cannot change afterwards."""
    listed: Iterable[Any] = [given] if isinstance(given, dict | Intervention) else given
    return tuple(copy.deepcopy(as_intervention(item, f"intervention {at}")) for at, item in enumerate(listed, 1))
