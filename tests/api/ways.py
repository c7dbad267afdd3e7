"""Every way to solve, each in its cheapest form."""

import pytest

from solvers.methods import METHODS

WAYS = [
    *({"method": name, "spes": max(method.options.least_spes, 0)} for name, method in METHODS.items()),
    {"spes": 3},
    {"spes": 2, "protocol": "mailbox", "residency": "stream"},
    {"spes": 0, "precision": "mixed"},
    {"spes": 0, "form": "dual"},
    {"method": "asynplex", "spes": 3},
    {"precision": "exact"},
]

every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: "-".join(map(str, way.values())))


def repeatable(result):
    """The record without what differs between two runs that do the same. The command names the options."""
    record = result.to_dict()
    record["provenance"]["command"] = None
    return record | dict.fromkeys(("host_seconds", "config", "status"))
