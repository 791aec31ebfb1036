"""What tells one study from another, so that a folder is resumed only by its own."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from rsma_link.release import release
from rsma_link.running.fingerprint import fingerprint
from rsma_link.scenario.keys import KEYS, flatten
from rsma_link.scenario.scenario import Scenario
from rsma_link.scheduling.schemes import Scheme

SCHEDULERS = "the schedulers"
# No drop depends on these keys, unless they are swept. Files count by their contents, not their place.
_MAY_CHANGE = ("name", "drops", *(key for key in KEYS if key.startswith("stop.") or key.endswith(".path")))


def digest(identity: Mapping[str, Any]) -> str:
    """A short name for an identity."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def identity(scenario: Scenario, schemes: Mapping[str, Scheme]) -> dict[str, Any]:
    """All that a drop's result depends on. Files count by their contents, not their place."""
    every = flatten(scenario.to_dict())
    keys = {key: value for key, value in every.items() if key in scenario._sweeps or key not in _MAY_CHANGE}
    sources = {id(point.source): point.source for point in scenario._grid}.values()
    channels = [source.digest for source in sources if source.digest]
    code = {name: each if isinstance(each, str) else fingerprint(each) for name, each in schemes.items()}
    points = [point.settings for point in scenario._grid]
    packets = [each.traffic.recorded.digest(each.system.users) for each in points if each.traffic.recorded]
    about = {
        "the recorded packets": packets,
        "the sweeps' order": list(scenario._sweeps),
        "the channels": channels,
        SCHEDULERS: code,
    }
    return keys | about | release()
