"""Small games for the tests, and Hypothesis strategies that make up more."""

import math

import numpy as np
from hypothesis import strategies as st

from ra_solvers import (
    AllOf,
    AnyOf,
    Beyond,
    Bicycle,
    Box,
    Collision,
    Disk,
    During,
    Game,
    HalfPlane,
    Handover,
    Inside,
    Model,
    Near,
    Pedestrian,
    Player,
)

NORTH = math.pi / 2


def sail(state, control):
    _, y, heading = state
    return (control[0] * math.cos(heading) + 0.1 * y, control[0] * math.sin(heading), control[1])


def wavy_bank(state, step):
    return math.sin(0.3 * state[0]) + 0.5 * state[6] - 0.01 * step


BOAT = Model(sail, ("px", "py", "heading"), ("thrust", "turn"), (3.0, 1.0), heading="heading")


def limits(car):
    return Beyond(car, "phi", -0.5, 0.5) | Beyond(car, "v", 0.0, 25.0)


def one_car(**options):
    """A car, with an obstacle before its target and a wall behind it."""
    obstacles = Near("car", Disk((0.5, 12.0), 2.0)) | Near("car", Box(x=(-3.0, 3.0), y=(32.0, 34.0)))
    target = Inside("car", Disk((0.0, 25.0), 2.0))
    return Game(
        [Player("car", Bicycle(2.5), target=target, failure=obstacles | limits("car"), radius=1.0)], **options
    )


def pursuit(**options):
    """A car that must get past another, which wants to hit it and is taken over at step 6."""
    crash = Collision("ego", "rival")
    ego = Player(
        "ego",
        Bicycle(),
        target=Inside("ego", Disk((1.0, 12.0), 2.0)),
        failure=crash | limits("ego"),
        radius=1.0,
    )
    rival = Player("rival", Bicycle(3.0), target=crash, failure=limits("rival"), radius=1.0, adversary=True)
    return Game([ego, rival], handovers=[Handover("rival", "ego", 6)], **options)


def crossing(**options):
    """A car, a walker and a boat whose paths cross. The walker's target moves."""
    goals = {
        "car": (Bicycle(), Disk((0.0, 9.0), 2.0)),
        "walker": (Pedestrian(), Disk((2.0, 5.0), 1.0, velocity=(0.0, 0.3))),
        "boat": (BOAT, Disk((-1.0, 8.0), 1.0)),
    }
    players = [
        Player(
            name,
            model,
            target=Inside(name, goal),
            failure=AnyOf(*(Collision(name, other) for other in goals if other != name)),
            radius=0.6,
        )
        for name, (model, goal) in goals.items()
    ]
    return Game(players, **options)


# Each game with a start and a horizon.
CASES = {
    "one_car": (one_car, [0.0, 0.0, NORTH, 0.0, 8.0], 45),
    "pursuit": (pursuit, [0.0, 0.0, NORTH, 0.0, 6.0, -1.5, 15.0, -NORTH, 0.0, 4.0], 20),
    "crossing": (crossing, [0.0, 0.0, NORTH, 0.0, 5.0, -2.0, 4.5, 3.0, 7.0, 3.0], 25),
}


def with_regions(target, failure, **options):
    """A car with three disks and the given regions, and a walker. The joint state has 7 entries."""
    car = Player("car", Bicycle(), target=target, failure=failure, disks=(0.0, 2.0, 4.0), radius=1.2)
    walker = Player("walker", Pedestrian(), target=Inside("walker", Disk((0.0, 0.0), 1.0)), radius=0.3)
    return Game([car, walker], **options)


def random_states(seed, count):
    """Joint states for `with_regions`."""
    spread = np.array([8.0, 8.0, 4.0, 0.7, 10.0, 8.0, 8.0])
    return np.random.default_rng(seed).uniform(-spread, spread, (count, 7))


seeds = st.integers(0, 2**32 - 1)
_numbers = st.integers(-60, 60).map(lambda tenths: tenths / 10)
_pairs = st.tuples(_numbers, _numbers)
_sides = st.lists(_numbers, min_size=2, max_size=2, unique=True).map(sorted)
_open_sides = _sides | _numbers.map(lambda x: (x, math.inf)) | _numbers.map(lambda x: (-math.inf, x))
_names = st.sampled_from(["car", "walker"])
shapes = st.one_of(
    st.builds(Disk, _pairs, _numbers.map(abs), _pairs),
    st.builds(Box, _open_sides, _open_sides, _pairs),
    st.builds(HalfPlane, _pairs, _pairs.filter(any), _pairs),
)
primitives = st.one_of(
    st.builds(Inside, _names, shapes),
    st.builds(Near, _names, shapes, st.none() | _numbers),
    st.just(Collision("car", "walker")),
    st.builds(Beyond, st.just("car"), st.just("v"), _numbers),
    _sides.map(lambda sides: Beyond("car", "phi", *sides)),
)
regions = st.recursive(
    primitives,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3).map(lambda parts: AnyOf(*parts)),
        st.lists(inner, max_size=3).map(lambda parts: AllOf(*parts)),
        inner.map(lambda region: ~region),
        st.builds(During, inner, st.integers(0, 4), st.none() | st.integers(4, 8)),
    ),
    max_leaves=4,
)
