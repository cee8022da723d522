"""The progress bar of a long call, in a notebook or a terminal. A script's log gets none."""

import contextlib
import html
import importlib
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator

Progress = Callable[[float], None]
"""A function that is called with the share of the work that is done, from 0 to 1."""

_REDRAW_SECONDS = 0.2
"""The least time between two updates of a notebook's bar."""
_CALLS = threading.local()
"""Its attribute `busy` says whether this thread is within `progress_bar`. Only the outermost of
several nested calls shows a bar."""


@contextlib.contextmanager
def progress_bar(name: str, given: Progress | None = None, delay: float = 0) -> Iterator[Progress]:
    """Yield the function to which a long call is to report its progress.

    Args:
        name: The label of the bar.
        given: The caller's own progress function. If there is one, it is yielded, and no bar is
            drawn.
        delay: The seconds that must pass before the bar appears, so that a quick call shows none.
    """
    inner, _CALLS.busy = getattr(_CALLS, "busy", False), True
    try:
        with contextlib.ExitStack() as stack:
            started, draw = time.monotonic(), None

            def advance(done: float) -> None:
                nonlocal draw
                if not draw and not inner and done < 1 and time.monotonic() - started >= delay:
                    draw = stack.enter_context(_bar(name, started))
                if draw:
                    draw(done)

            if not given:
                advance(0)
            yield given or advance
    finally:
        _CALLS.busy = inner


def _bar(name: str, started: float) -> contextlib.AbstractContextManager[Progress]:
    """Return a context that shows the kind of bar which suits a notebook or a terminal.

    The context yields the function that updates the bar. Nothing is shown in any other place, nor
    from a worker thread or process. `started` is the `time.monotonic()` at which the work began.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and not multiprocessing.parent_process():
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        if hasattr(shell, "kernel"):
            return _in_notebook(name, started)
        if sys.stderr and sys.stderr.isatty():
            return _in_terminal(name)
    return contextlib.nullcontext(lambda done: None)


@contextlib.contextmanager
def _in_notebook(name: str, started: float) -> Iterator[Progress]:
    """Show a bar labelled `name` in a notebook, and yield the function that updates it.

    The bar is a plain HTML element, since widgets need an extension. It shows the seconds since
    `started`, and ends as "100 %", or as "stopped" if the work raised an exception.
    """
    handle, drawn, share = (
        importlib.import_module("IPython.display").DisplayHandle(),
        time.monotonic(),
        0.0,
    )

    def content(state: str) -> dict[str, str]:
        text = f"{name}: {state} after {time.monotonic() - started:,.0f} s"
        bar = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        return {"text/plain": text, "text/html": bar}

    def draw(done: float) -> None:
        nonlocal drawn, share
        share = done
        if time.monotonic() - drawn >= _REDRAW_SECONDS:
            drawn = time.monotonic()
            handle.update(content(f"{100 * done:.0f} %"), raw=True)

    handle.display(content("0 %"), raw=True)
    state = "stopped"
    try:
        yield draw
        state, share = "100 %", 1.0
    finally:
        handle.update(content(state), raw=True)


@contextlib.contextmanager
def _in_terminal(name: str) -> Iterator[Progress]:
    """Show a bar labelled `name` on standard error, and yield the function that updates it."""
    from rich import console, progress

    columns = (
        progress.SpinnerColumn(),
        name,
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    terminal = console.Console(stderr=True, markup=False, emoji=False, highlight=False)
    # What is printed meanwhile goes above the bar, unless it is bound for a file or a pipe.
    above = bool(sys.stdout and sys.stdout.isatty())
    with progress.Progress(
        *columns, console=terminal, transient=True, redirect_stdout=above
    ) as bar:
        task = bar.add_task(name, total=1)
        yield lambda done: bar.update(task, completed=done)
