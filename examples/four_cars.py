"""Four cars arrive at a crossroads together, and each wants to go straight on."""

import math

from ra_solvers import AnyOf, Beyond, Bicycle, Collision, Game, HalfPlane, Inside, Near, Player, solve

HEADINGS = {"eastbound": 0.0, "northbound": math.pi / 2, "westbound": math.pi, "southbound": -math.pi / 2}
LANE = 3.7  # m


def place(heading, ahead, right):
    """Give the point so far ahead of the centre of the crossroads, and so far to the right."""
    cos, sin = math.cos(heading), math.sin(heading)
    return ahead * cos + right * sin, ahead * sin - right * cos


def car(name, heading):
    past_the_crossing = HalfPlane(point=place(heading, 12, 0), normal=place(heading, 1, 0))
    verge = HalfPlane(point=place(heading, 0, LANE), normal=place(heading, 0, 1))
    other_lane = HalfPlane(point=(0, 0), normal=place(heading, 0, -1))
    failure = AnyOf(
        *(Collision(name, other) for other in HEADINGS if other != name),
        (Near(name, verge, 1.0) | Near(name, other_lane, 1.0)).named("out of lane"),
        Beyond(name, "phi", -math.pi / 6, math.pi / 6),
        Beyond(name, "v", 0, 25),
    )
    target = Inside(name, past_the_crossing)
    return Player(name, Bicycle(wheelbase=4), target=target, failure=failure, disks=(0, 2, 4), radius=1.36)


game = Game([car(name, heading) for name, heading in HEADINGS.items()], name="crossroads")
start = [entry for heading in HEADINGS.values() for entry in (*place(heading, -20, LANE / 2), heading, 0, 6)]

plan = solve(game, start, horizon=70)
print(plan)
for name, margin, safe in zip(game.agents, game.margins(plan.states).target, plan.safe, strict=True):
    across = f"across after {(margin <= 0).argmax() * game.dt:.1f} s" if margin.min() <= 0 else "not across"
    print(f"{name}: {across}, {'safe' if safe else 'not safe'}")
