"""Enters the scenarios in Gymnasium's registry, and in PettingZoo's once that library is imported."""

from __future__ import annotations

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import gymnasium

from ra_envs.envs.presentation import FOR_LEARNERS
from ra_envs.scenarios import BUILT_IN

# `Scenario` is for scenarios of one's own, given as `scenario=`.
_NAMES = {name.title().replace("_", ""): name for name in BUILT_IN} | {"Scenario": BUILT_IN[0]}
IDS: dict[str, dict[str, Any]] = {
    f"ra_envs/{title}-v{version}": {"scenario": name, **options}
    for title, name in _NAMES.items()
    for version, options in enumerate([{}, vars(FOR_LEARNERS)])
}


def _register_with_pettingzoo(pettingzoo: ModuleType) -> None:
    if hasattr(pettingzoo, "register"):  # older releases have no registry
        for identifier, arguments in IDS.items():
            pettingzoo.register("parallel", identifier, "ra_envs:parallel_env", kwargs=arguments)
            pettingzoo.register("aec", identifier, "ra_envs:env", kwargs=arguments)


class _AwaitPettingZoo:
    """An import hook, so that the order of imports does not matter and solving never loads PettingZoo."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "pettingzoo" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:  # a loader may serve other modules too
                    _register_with_pettingzoo(module)

            spec.loader.exec_module = execute_and_register
        return spec


def register() -> None:
    """Register every id."""
    for identifier, arguments in IDS.items():
        gymnasium.register(
            identifier,
            entry_point="ra_envs.envs.single:ReachAvoidEnv",
            vector_entry_point="ra_envs.envs.vector:ReachAvoidVectorEnv",
            kwargs=arguments,
        )
        if identifier.endswith("-v1"):
            # Under one name, Gymnasium would warn that -v0 is out of date. It is not: planners need it.
            gymnasium.registry[identifier].name += "-v1"
    if "pettingzoo" in sys.modules:
        _register_with_pettingzoo(sys.modules["pettingzoo"])
    else:
        sys.meta_path.insert(0, _AwaitPettingZoo())
