"""How the time of an iteration and the memory of a solve grow with the horizon and the number of players."""

from __future__ import annotations

import tracemalloc
from typing import NamedTuple

import numpy as np

from benchmarks.common import make_parser, milliseconds, print_table, scaled, timed
from benchmarks.games import Problem, ring
from benchmarks.success import share
from ra_envs import load_scenario, parallel_env
from ra_solvers import Game, MPCPolicy, solve
from ra_solvers.checks import Floats
from ra_solvers.solving import engine

DURATION = 6.0  # s; a longer horizon divides the same manoeuvre into shorter steps
HORIZONS = (60, 150, 300, 600)
PLAYERS = (2, 3, 4, 6, 8, 16)
ITERATIONS = 30
REPEATS = 3


class Cost(NamedTuple):
    """What a game costs at one size."""

    iteration: float  # s
    memory: int  # bytes
    solved: str


def iteration_time(game: Game, start: Floats, horizon: int) -> float:
    """Time a solve of many iterations, less one of none, which has the same fixed costs."""

    def fastest(budget: int) -> tuple[float, int]:
        runs = [
            timed(solve, game, start, horizon, stop="converged", max_iterations=budget)
            for _ in range(REPEATS)
        ]
        return min(seconds for seconds, _ in runs), runs[0][1].iterations

    (seconds, iterations), (fixed, _) = fastest(ITERATIONS), fastest(0)
    return (seconds - fixed) / iterations


def peak_memory(game: Game, start: Floats, horizon: int) -> int:
    """Trace a game's first solve, which allocates the work arrays. Compiled code allocates nothing."""
    engine.idle_work(game).clear()
    tracemalloc.start()
    solve(game, start, horizon)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(problem: Problem) -> Cost:
    game, starts, horizon = problem
    solved = sum(solve(game, start, horizon).status == "success" for start in starts)  # also the warm-up
    iteration = float(np.median([iteration_time(game, start, horizon) for start in starts]))
    return Cost(iteration, peak_memory(game, starts[0], horizon), share(solved, len(starts)))


def report(title: str, costs: dict[int, Cost]) -> None:
    """Print a table, and the exponents of power laws fitted to it; 1 is linear."""
    first = next(iter(costs.values()))
    print_table(
        (title, "iteration, µs", "growth", "memory, MB", "solved"),
        [
            (size, f"{1e6 * seconds:.1f}", f"{seconds / first.iteration:.1f}", f"{memory / 1e6:.2f}", solved)
            for size, (seconds, memory, solved) in costs.items()
        ],
    )
    time, memory = np.polyfit(np.log(list(costs)), np.log([cost[:2] for cost in costs.values()]), 1)[0]
    print(f"\nTime grows with the power {time:.2f}, memory with the power {memory:.2f}.")


def report_replanning(players: int, episodes: int) -> None:
    """Time each decision of one car's MPC policy, while every car follows that policy's joint plan."""
    game, starts, horizon = ring(players, episodes)
    rows = []
    for disturbance in ("none", "mild"):
        env = parallel_env(game, start=starts[0], horizon=horizon, disturbance=disturbance)
        policy, first, later, solved = MPCPolicy(env, game.agents[0]), [], [], 0
        for seed, start in enumerate(starts):
            observations, _ = env.reset(seed=seed, options={"state": start})
            for step in range(horizon):
                if policy.agent not in env.agents:
                    break
                (later if step else first).append(timed(policy.predict, observations[policy.agent])[0])
                plan = policy.plan
                actions = plan.control(step - plan.step, env.state()) / game.control_scale
                observations, *_ = env.step(dict(zip(game.agents, actions.reshape(players, -1), strict=True)))
            solved += len(env.trace().reached_at) == players and not env.trace().failed_at
        times = *milliseconds(later), f"{1e3 * max(later):.3g}", f"{1e3 * np.median(first):.0f}"
        rows.append((disturbance, *times, share(solved, episodes)))
    columns = "median, ms", "mean, ms", "99th, ms", "longest, ms", "first plan, median ms", "all safe"
    print_table((f"replanning, {players} cars on a ring", *columns), rows)


def main() -> None:
    count = scaled(20, make_parser(__doc__).parse_args().size)
    for name in ("obstacle_field", "intersection"):
        costs = {}
        for horizon in HORIZONS:
            scenario = load_scenario(name, dt=DURATION / horizon, horizon=horizon)
            starts = np.array([scenario.sample_start(seed)[0] for seed in range(count)])
            costs[horizon] = measure(Problem(scenario.game, starts, horizon))
        report(f"horizon, {name}", costs)
    report("cars on a ring", {players: measure(ring(players, count)) for players in PLAYERS})
    report_replanning(PLAYERS[-1], scaled(10, count / 20))


if __name__ == "__main__":
    main()
