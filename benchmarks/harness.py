"""How `reach-avoid compare` grows with the number of episodes: time, peak memory and the report's size."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import make_parser, print_table, scaled

EPISODES = 1000
GROWTH = 10
_RSS_UNIT = 1 if sys.platform == "darwin" else 1024  # bytes


class Cost(NamedTuple):
    """Of one command, from its start to its report."""

    seconds: float
    processor_seconds: float
    memory: float  # MB resident, at the peak
    report: float  # MB


def measure(episodes: int, policy: str) -> Cost:
    """Run the command in one process, so that its peak is all the memory in use."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "evaluation", "compare", "obstacle_field", "--policies", policy]
        command += ["--episodes", str(episodes), "--workers", "1", "--out", folder]
        with tempfile.TemporaryFile("w+") as log:
            began = time.perf_counter()
            process = subprocess.Popen(command, stdout=log, stderr=log)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
            if process.returncode:
                log.seek(0)
                sys.exit(log.read())
        if json.loads(Path(folder, "summary.json").read_text())["episodes_played"] != episodes:
            sys.exit("the command did not play every episode")
        report = Path(folder, "report.html").stat().st_size
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _RSS_UNIT / 1e6, report / 1e6)


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--policy", default="tc:replan_every=never")
    options = parser.parse_args()
    measure(1, options.policy)  # fills the caches of Numba and Matplotlib
    few = scaled(EPISODES, options.size)
    small, large = measure(few, options.policy), measure(GROWTH * few, options.policy)
    ratios = [more / less for less, more in zip(small, large, strict=True)]
    rows = {
        "1 (start-up)": measure(1, options.policy),
        f"{few:,}": small,
        f"{GROWTH * few:,}": large,
        "ratio of the last two": ratios,
    }
    print_table(
        (f"episodes of {options.policy}", "time, s", "processor time, s", "peak memory, MB", "report, MB"),
        [(name, *(f"{value:.2f}" for value in values)) for name, values in rows.items()],
    )


if __name__ == "__main__":
    main()
