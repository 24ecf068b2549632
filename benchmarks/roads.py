"""The cost of a car's failure margin as the map grows: a winding road, with a parked car every 20 m."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.common import make_parser, print_table, scaled
from ra_solvers import AnyOf, Bicycle, Game, Lane, Near, Outside, Player, Polygon, Rectangle, Union

LENGTHS = (100, 1_000, 10_000)  # m
PARKED = np.array([(0, 2), (4.5, 2), (4.5, 3.8), (0, 3.8)])


def middle(x: np.ndarray) -> np.ndarray:
    """Give the points of the road's centre line."""
    return np.column_stack([x, 4 * np.sin(x / 15)])


def main() -> None:
    size, rows = make_parser(__doc__).parse_args().size, []
    x = np.linspace(5, 90, 1000)
    states = np.column_stack([middle(x), np.arctan(4 / 15 * np.cos(x / 15)), np.zeros((len(x), 2))])
    for length in LENGTHS[: 2 + (size > 0.5)]:
        road = Lane(middle(np.arange(0.0, length, 2.0)), 8.0)
        parked = Union(*(Polygon(PARKED + at) for at in middle(np.arange(0.0, length, 20.0))))
        failure = Near("car", Outside(road)) | Near("car", parked)
        game = Game(
            [Player("car", Bicycle(), target=AnyOf(), failure=failure, rectangle=Rectangle(4.5, 1.8))]
        )
        game.margins(states)
        began, repeats = time.process_time(), scaled(50, size)
        for _ in range(repeats):
            game.margins(states)
        edges = sum(
            int((shape.trees["length"][len(shape.trees) // 2 :] > 0).sum()) for shape in (road, parked)
        )
        rows.append((length, edges, (time.process_time() - began) / (repeats * len(states))))
    print_table(
        ("road, m", "edges", "µs a state", "against the smallest"),
        [(length, edges, f"{1e6 * cost:.2f}", f"{cost / rows[0][2]:.2f}") for length, edges, cost in rows],
    )


if __name__ == "__main__":
    main()
