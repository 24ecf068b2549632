"""A second copy of the inner loops for the commonest game, one car.

Both branches of `for_one_car_too` are the same source. In the first, LLVM knows every size and unrolls.
"""

from __future__ import annotations

from typing import Any

from ra_solvers.games.compiled.tables import Tables
from ra_solvers.ilq.problem import Work
from ra_solvers.kernels.jit import Function, compiled, inlined
from ra_solvers.kernels.simd import WIDTH

N, M = 5, 2  # a car's states and controls


@inlined
def _is_one_car(game: Tables, work: Work) -> bool:
    stage, at = work.stage, work.at
    return (
        (len(game.bodies), len(game.trust), len(game.controls), len(stage.R)) == (1, N, M, M)
        and (stage.AB.shape, stage.Z.shape) == ((N + 1, WIDTH), (1, N, WIDTH))
        and (stage.system.shape[1], stage.product.shape[1], work.vectors.shape[1]) == (WIDTH, WIDTH, WIDTH)
        and (work.laws.shape[1:], at.trig.shape[1:]) == ((N + 1 + M, WIDTH), (1, 3))
        and (at.states.shape[1], work.controls.shape[1], work.previous.shape[1]) == (N, M, N + M)
    )


def for_one_car_too(function: Function) -> Function:
    """Compile `function(game, work, ...)` for any sizes, and again for one car's."""
    body = inlined(function)

    def either(game: Tables, work: Work, *rest: Any) -> Any:
        if _is_one_car(game, work):
            return body(game, work, *rest)
        return body(game, work, *rest)

    either.__qualname__ = f"{function.__name__}_either"
    return compiled(either)  # type: ignore[return-value]
