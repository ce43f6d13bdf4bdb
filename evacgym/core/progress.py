"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn


@contextmanager
def progress_bar(label: str, total: int, show: bool = True, ends_full: bool = False) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each further amount done. Off a terminal, the bar is printed once, at the end.

    `ends_full` is for work of which some parts may be left out.
    """
    if not show:
        yield lambda _: None
        return
    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=console.is_terminal, redirect_stdout=False) as bar:
        task = bar.add_task(escape(f"{label:<14}"), total=total)
        yield lambda amount: bar.advance(task, amount)
        if ends_full:
            bar.update(task, completed=total)
