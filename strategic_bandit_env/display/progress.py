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
"""Told the share of the work that is done, from 0 to 1."""

_REDRAW_SECONDS = 0.2
_CALLS = threading.local()
"""Whether this thread is within a long call. Those that it makes in turn show no bar."""


@contextlib.contextmanager
def progress_bar(name: str, given: Progress | None = None, delay: float = 0) -> Iterator[Progress]:
    """The `given` function, or else one that draws a bar once `delay` seconds have passed."""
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
    """A plain HTML element, since widgets need an extension."""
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
