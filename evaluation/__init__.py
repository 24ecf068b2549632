"""Running and comparing policies: episodes, statistics, reports, learned baselines, the command line."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evaluation.experiments.comparison import compare
    from evaluation.policies import make_policy
    from evaluation.reporting import Results, report

__all__ = ["Results", "compare", "make_policy", "report"]

DISTRIBUTION = "reach-avoid-games"

_MODULES = {
    "Results": "reporting",
    "compare": "experiments.comparison",
    "make_policy": "policies",
    "report": "reporting",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `reach-avoid --help` loads no compiler.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
