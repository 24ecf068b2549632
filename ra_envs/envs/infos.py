"""The infos that a step returns, in forms that libraries can turn into tensors.

`info["cause"]` is text, which no tensor can hold. So where a library converts infos, the cause gives its
number instead: its place in `env.causes`. With the option `numeric_infos` it is that number everywhere.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The field of `World.outcomes` behind each entry but the cause.
FIELDS = {
    "target_margin": "target",
    "failure_margin": "failure",
    "reached": "reached",
    "cost": "cost",
    "is_success": "success",
}


class CauseNumber(int):
    """A cause's number, which prints as its text and is equal to it."""

    text: str

    def __str__(self) -> str:
        return self.text

    def __eq__(self, other: object) -> bool:
        return other == (self.text if isinstance(other, str) else int(self))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.text)


class AgentInfo(dict[str, Any]):
    """An info of a PettingZoo environment. TorchRL makes a tensor of each of its `items()`."""

    causes: tuple[str, ...] = ()

    def items(self) -> Any:
        if self.get("cause") not in self.causes:
            return super().items()
        number = CauseNumber(self.causes.index(self["cause"]))
        number.text = self["cause"]
        return (dict(self) | {"cause": number}).items()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),), vars(self)  # the default would copy `items()`


class CauseArray(np.ndarray[Any, Any]):
    """The causes of a vector environment's copies, as text. PyTorch and JAX read arrays by `__dlpack__`."""

    causes: tuple[str, ...] = ()

    @classmethod
    def of(cls, numbers: NDArray[np.int64], causes: tuple[str, ...]) -> CauseArray:
        """Look up the text of each number."""
        array = np.array(causes, object)[numbers].view(cls)
        array.causes = causes
        return array

    def __array_finalize__(self, source: Any) -> None:
        self.causes = getattr(source, "causes", ())

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)  # a comparison gives plain booleans

    def __reduce__(self) -> Any:
        return (
            (self.of, (self._numbers(), self.causes))
            if self.dtype == object
            else np.asarray(self).__reduce__()
        )

    def __dlpack__(self, **options: Any) -> Any:
        return self._numbers().__dlpack__(**options)

    def _numbers(self) -> NDArray[np.int64]:
        if self.dtype != object:  # made from one by `astype`
            return np.asarray(self)
        return np.array([self.causes.index(text) for text in self.flat], np.int64).reshape(self.shape)
