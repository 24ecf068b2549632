"""The parts that solve and audit single plans, and give their tables to the manual as they are."""

from __future__ import annotations

import math
import shutil
from pathlib import Path

import ra_envs
from benchmarks.results import pages
from evaluation.experiments import auditing
from evaluation.experiments.paper import parts
from evaluation.reporting import printing
from evaluation.reporting.tables import markdown


def reproduce(root: Path, scale: float, workers: int) -> None:
    """Run `reach-avoid reproduce`, and give its tables and pictures to the manual."""
    folder = Path("results", "paper")
    folder.mkdir(parents=True, exist_ok=True)
    for part in parts.PARTS.values():
        part(parts.Run(folder, math.ceil(scale * 1000), 0, workers))
    pages.write(root, {f"paper-{path.stem}": path.read_text("utf-8") for path in folder.glob("*.md")})
    for picture in folder.glob("*.png"):
        shutil.copy(picture, root / "docs" / "images" / "paper")


def audit(root: Path, scale: float, workers: int) -> None:
    """Measure what `reach-avoid audit --episodes 100` prints, with a radius and without."""
    field = ra_envs.load_scenario("obstacle_field")
    jobs = [
        (method, episode, *field.sample_start(episode))
        for episode in range(math.ceil(scale * 100))
        for method in ("pp", "tc")
    ]
    for name, radius in (("local", 0.5), ("global", None)):
        request = auditing.Request(field.game, [auditing.TIME], {"stop": "converged"}, {"every": 5}, radius)
        found = printing.work_through(
            "Auditing", lambda job, r=request: auditing.audit(r, *job), jobs, workers
        )
        table = auditing.consistency_table(request, found)
        for row in table.rows:  # Markdown would drop the indentation that sets these under "later"
            row[2] = f"later, {row[2].strip()} arrival" if row[2].startswith(" ") else row[2]
        caption = f"From {len(jobs) // 2} starts. " + (table.caption if radius else "Deviations of any size.")
        pages.write(root, {f"paper-audit-{name}": markdown(table._replace(caption=caption))})


PARTS = {"paper": reproduce, "audits": audit}
