"""A progress bar with the time left."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(title: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished work. By default a terminal or a notebook shows it."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    show = console.is_terminal or console.is_jupyter if show is None else show
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=console, disable=not show) as bar:
        task = bar.add_task(title, total=total)
        yield lambda count: bar.advance(task, count)
