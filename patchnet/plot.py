"""Figures. Each is one call that accepts `ax=` and returns matplotlib axes; docs/figures.md shows them all."""

from patchnet.viz.chance import arrival_chance, fan, takeoff
from patchnet.viz.charts import curves, effective_distance, heatmap, lyapunov, threshold
from patchnet.viz.explorer import interactive
from patchnet.viz.maps import animate, arrival, endemic, map, peak, prevalence, spread
from patchnet.viz.structure import components, condensation, contacts, flows

__all__ = [
    "animate", "arrival", "arrival_chance", "components", "condensation", "contacts", "curves", "effective_distance",
    "endemic", "fan", "flows", "heatmap", "interactive", "lyapunov", "map", "peak", "prevalence", "spread", "takeoff",
    "threshold",
]  # fmt: skip
