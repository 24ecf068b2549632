"""The table of module paths that have moved."""

import importlib
import importlib.machinery

import pytest

from ra_solvers.aliases import ALIASES


@pytest.mark.parametrize(("old", "new"), ALIASES.items())
def test_an_old_path_gives_the_very_objects_of_the_new(old, new):
    (old_module, _, old_name), (new_module, _, new_name) = old.partition(":"), new.partition(":")
    alias, home = importlib.import_module(old_module), importlib.import_module(new_module)
    if old_name:
        assert getattr(alias, old_name) is getattr(home, new_name or old_name)
        return
    assert alias.__doc__ is None, "a module has taken this path, so the alias is never used"
    for name in alias.__all__:
        has_its_own_row = f"{old}:{name}" in ALIASES or f"{old}.{name}" in ALIASES
        assert has_its_own_row or getattr(alias, name) is getattr(home, name)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from ra_envs.parallel import nothing  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("ra_envs.nothing")
