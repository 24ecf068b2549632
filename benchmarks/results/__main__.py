"""Measures the rates of the README and the manual again, and writes them into those pages.

Each case is saved in docs/results.json as soon as it is done. A later run skips those that the same code
has measured, so it resumes an interrupted one.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

from benchmarks.results import cases, pages, single_plans
from benchmarks.results.tables import PARTS
from ra_solvers.solving.solver import count_cores


def tables(stored: dict[str, cases.Numbers]) -> dict[str, str]:
    """Write every table from the stored numbers."""
    return {name: pages.markdown(grid, stored) for grids in PARTS.values() for name, grid in grids.items()}


def wanted(parts: list[str], scale: float) -> list[cases.Case]:
    """List the cases of some parts once each, with the largest sample that any table asks of them."""
    sizes: dict[str, int] = {}
    for case in (case for grids in PARTS.values() for grid in grids.values() for case in grid.cases):
        sizes[case.key] = max(sizes.get(case.key, 0), math.ceil(scale * case.episodes))
    listed = (case for part in parts for grid in PARTS[part].values() for case in grid.cases)
    return list({case.key: case._replace(episodes=sizes[case.key]) for case in listed}.values())


def measure(root: Path, todo: list[cases.Case], workers: int) -> int:
    """Measure cases in order, bring the pages up to date after each, and count those that broke."""
    file, broken = root / "docs" / "results.json", 0
    stored = cases.load(file)
    todo = [case for case in todo if not cases.is_current(case, stored)]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        running = {pool.submit(cases.measure, case): case for case in todo}
        for done, future in enumerate(as_completed(running), 1):
            key = running[future].key
            if error := future.exception():
                broken += 1
                print(f"error: {key}: {error}", file=sys.stderr)
                continue
            stored[key] = numbers = future.result()
            cases.save(file, stored)
            pages.write(root, tables(stored))
            hits, total = numbers["safe_after_target"]
            print(f"{done}/{len(todo)} {key}: {hits} of {total} safe, {numbers['cpu_seconds']} s", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    pages.write(root, tables(stored))
    return broken


def main(arguments: list[str] | None = None) -> int:
    names = [*PARTS, *single_plans.PARTS]
    parser = argparse.ArgumentParser("python -m benchmarks.results", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(names)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every sample")
    parser.add_argument("--workers", type=int, default=count_cores(), help="cases measured at once")
    parser.add_argument(
        "--root", type=Path, default=Path(__file__).parents[2], help="the folder of README.md and docs"
    )
    options = parser.parse_args(arguments)
    for name in set(options.parts) - set(names):
        parser.error(f"unknown part {name!r}; choose from {', '.join(names)}")
    if not 0 < options.scale <= 100 or options.workers < 1:
        parser.error("--scale must be above 0 and at most 100, and --workers at least 1")
    if not (options.root / "docs").is_dir():
        parser.error(f"--root is {options.root}, which has no folder docs")
    parts = options.parts or names
    todo = wanted([part for part in parts if part in PARTS], options.scale)
    broken = measure(options.root, todo, options.workers)
    for part in parts:
        if part in single_plans.PARTS:
            single_plans.PARTS[part](options.root, options.scale, options.workers)
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
