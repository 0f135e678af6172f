"""Building layers. Each function takes a network and returns a new one; docs/layers.md has the formulas."""

from patchnet.network.contacts import contacts, rebin, stratify
from patchnet.network.mobility import commuting, migration
from patchnet.network.spatial import borders, gravity, nearest, radiation

__all__ = ["borders", "commuting", "contacts", "gravity", "migration", "nearest", "radiation", "rebin", "stratify"]
