"""Building layers. Each function takes a network and returns a new one."""

from patchnet.network.contacts import contacts, rebin
from patchnet.network.local import local
from patchnet.network.mobility import commuting, migration
from patchnet.network.spatial import borders, gravity, nearest, radiation
from patchnet.network.strata import stratify

__all__ = [
    "borders", "commuting", "contacts", "gravity", "local", "migration", "nearest", "radiation", "rebin", "stratify",
]  # fmt: skip
