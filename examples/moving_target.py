"""A boat meets a drifting buoy across a river. The model and one margin are plain functions."""

import math

from ra_solvers import Beyond, Disk, Game, Inside, Model, Near, Player, Where, solve


def boat(state, control):
    """Return dx/dt. The current runs east, fastest in midstream at y = 10."""
    _, y, heading, speed = state
    rudder, thrust = control
    current = 1.5 * math.exp(-(((y - 10.0) / 6.0) ** 2))
    return (
        speed * math.cos(heading) + current,
        speed * math.sin(heading),
        rudder * speed,
        thrust - 0.3 * speed,
    )


def sandbank(state, step):
    """Positive inside an ellipse that grows as the tide falls, and about a metre per metre."""
    return 1.5 + 0.01 * step - math.hypot((state[0] - 3.0) / 2.0, state[1] - 10.0)


model = Model(
    boat,
    states=("px", "py", "heading", "speed"),
    controls=("rudder", "thrust"),
    limits=(0.4, 2.0),
    heading="heading",
    speed="speed",
)
buoy = Disk(center=(-2.0, 20.0), radius=1.0, velocity=(1.0, 0.0))
rock = Disk(center=(9.0, 16.0), radius=1.5)
failure = Where(sandbank) | Near("boat", rock).named("rock") | Beyond("boat", "speed", low=0.0)
game = Game([Player("boat", model, target=Inside("boat", buoy), failure=failure, radius=0.5)], name="river")

plan = solve(game, [0.0, 0.0, math.pi / 2, 2.0], horizon=80)
margins = game.margins(plan.states)
print(plan)
print(f"Nearest to the buoy after {margins.target[0].argmin() * game.dt:.1f} s.")
print(f"Largest failure margin: {margins.failure.max():.2f} (safe if at most 0).")
