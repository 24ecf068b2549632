"""Times the audits of `reach-avoid audit intersection` against the release, and compares the gaps found."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import make_parser, print_table, scaled
from benchmarks.release import ROOT, released, run_python

TOLERANCE = 0.005  # a gap counts as smaller or larger when it differs by more

# The release solves, and both audit its plans: two solvers' plans would have different gaps to find.
SCRIPT = """
import json, pathlib, pickle, sys, time
import ra_envs, ra_solvers, scipy.optimize

scenario, file = ra_envs.load_scenario("intersection"), pathlib.Path(sys.argv[1])
game = scenario.game
if not file.exists():
    file.write_bytes(pickle.dumps([
        ra_solvers.solve(game, *scenario.sample_start(k // 2), method=("pp", "tc")[k % 2], stop="converged")
        for k in range(int(sys.argv[2]))
    ]))
plans = pickle.loads(file.read_bytes())
ra_solvers.time_consistency(game, plans[0], every=100, samples=0)  # compiles
found = {}
for name, audit in (
    ("time consistency", lambda k: ra_solvers.time_consistency(game, plans[k], every=5, seed=k // 2)),
    ("Nash", lambda k: ra_solvers.nash_gap(game, plans[k])),
):
    began = time.process_time()
    gaps = [gap for k in range(len(plans)) for gap in audit(k).gaps.ravel().tolist()]
    found[name] = time.process_time() - began, gaps
print(json.dumps(found))
"""


def main() -> None:
    plans = scaled(10, make_parser(__doc__).parse_args().size)
    with tempfile.TemporaryDirectory() as scratch:
        arguments = "-c", SCRIPT, str(Path(scratch, "plans")), str(plans)
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        before, after = (
            json.loads(run_python(tree, *arguments, **threads).stdout) for tree in (released(), ROOT)
        )
    print(f"{plans} plans of PP and TC; CPU seconds and gaps, released then now.")
    rows = []
    for name, (slow, old) in before.items():
        fast, new = after[name]
        change = np.subtract(new, old)
        counts = len(old), np.sum(change < -TOLERANCE), np.sum(change > TOLERANCE)
        means = f"{np.mean(old):.4f}, {np.mean(new):.4f}"
        rows.append([name, f"{slow:.1f}, {fast:.1f}", means, *counts, f"{max(0.0, -change.min()):.3f}"])
    print_table(["audit", "seconds", "mean gap", "gaps", "smaller", "larger", "most missed"], rows)
    slow, fast = (sum(seconds for seconds, _ in found.values()) for found in (before, after))
    print(f"In all, {slow / fast:.1f} times as fast as the release.")


if __name__ == "__main__":
    main()
