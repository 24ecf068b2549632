"""What a training run shows while it goes: a progress bar, and a line for each report."""

from __future__ import annotations

from types import TracebackType

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from evaluation.learning.history import Report
from evaluation.learning.training import Training


class Display:
    """A context in which to show a run. The bar appears only in a terminal; the lines also go to a pipe."""

    def __init__(self, training: Training) -> None:
        self._training = training
        self._console = Console(markup=False, highlight=False, soft_wrap=True)
        self._bar = Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=self._console,
            transient=True,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("training", total=training.run.steps, completed=training.steps)

    def __enter__(self) -> Display:
        training, run = self._training, self._training.run
        if training.steps < run.steps:
            begin = f"Resuming at step {training.steps:,}:" if training.steps else "Training"
            self._console.print(
                f"{begin} {run.algo} on {run.scenario.name} for {run.steps:,} steps in {training.folder}"
            )
            self._console.print(
                f"Reached / safe after target, on {run.recipe.report_episodes} starts kept apart, "
                f"with the disturbance {run.main_disturbance}:"
            )
        self._bar.start()
        return self

    def show(self, report: Report | None) -> None:
        """Move the bar, and print the report if there is one."""
        self._bar.update(self._task, completed=self._training.steps)
        if report is not None:
            rates = [f"{who} {r.reached:6.1%} /{r.safe:7.1%}" for who, r in report.rates.items()]
            if report.team is not None:
                rates.append(f"all {report.team.reached:6.1%} /{report.team.safe:7.1%}")
            self._console.print(f"{report.steps:>12,} steps {report.seconds:5.0f} s   " + "   ".join(rates))

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._console.is_terminal:
            self._bar.stop()
        if isinstance(error, KeyboardInterrupt):
            self._console.print("Interrupted. The same command resumes from the last report.")
