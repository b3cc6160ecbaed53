"""The progress bars of a run in stretches: one a chain, and one for the whole."""

import time
from datetime import timedelta

import rich.console
import rich.progress


class Display:
    """Bars that count iterations towards a goal, which may move."""

    def __init__(self, iterations: list[int], show: bool) -> None:
        self._bars = rich.progress.Progress(
            *rich.progress.Progress.get_default_columns()[:2],
            rich.progress.MofNCompleteColumn(),
            rich.progress.TextColumn("{task.fields[note]}"),
            console=rich.console.Console(stderr=True),
            auto_refresh=False,  # no thread, since workers are yet to be forked
            disable=not show,
        )
        names = [*(f"Chain {chain}" for chain in range(len(iterations))), "All"]
        self._tasks = [self._bars.add_task(name, note="") for name in names]
        self._history = [(time.monotonic(), sum(iterations))]
        self._show = show

    def __enter__(self) -> "Display":
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._show:
            self._bars.stop()

    def update(self, iterations: list[int], goal: int, status: str, seconds_left: float) -> None:
        """Show each chain's iterations out of `goal`, and the time to it, at the recent pace."""
        done, total = [min(count, goal) for count in iterations], goal * len(iterations)
        self._history.append((time.monotonic(), sum(iterations)))
        (then, before), (now, after) = self._history[len(self._history) // 2 - 1], self._history[-1]
        notes = [status] if status else []
        if after > before and sum(done) < total:
            seconds = min((total - sum(done)) * (now - then) / (after - before), seconds_left)
            notes.append(f"{timedelta(seconds=round(max(seconds, 0)))} left")
        for task, count in zip(self._tasks[:-1], done, strict=True):
            self._bars.update(task, completed=count, total=goal)
        whole = self._tasks[-1]
        self._bars.update(
            whole, completed=sum(done), total=total, note=", ".join(notes), refresh=True
        )
