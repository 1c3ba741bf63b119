"""Signs of life on standard error: a live line on a terminal, and word of compilation."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from rpomdp.cli import output
from rpomdp.common import figures
from rpomdp.common.progress import Progress


@functools.cache
def announce_compiling() -> None:
    """Arrange to say so, once, if kernels have to be compiled. This imports Numba."""
    from rpomdp.runtime import clock

    message = "compiling kernels, which can take a minute; later runs reuse them"
    clock.on_first_compile(lambda: output.note(message))


@contextlib.contextmanager
def working(title: str) -> Iterator[Callable[[str], None]]:
    """Surround work that runs kernels. Yields a function that sets the live line's text."""
    from rpomdp.runtime.compiling import compile_together_when_needed, reporting

    announce_compiling()
    compile_together_when_needed()
    if not output.on_terminal():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    def line(text: str) -> Text:
        return Text(output.plain(text), no_wrap=True, overflow="ellipsis")

    console, spinner = Console(stderr=True), Spinner("line", line(title))

    def update(text: str) -> None:
        spinner.update(text=line(text)[: max(console.width - 3, 1)])

    def count(done: int, total: int) -> None:
        update(title if done == total else f"compiling kernels: {done} of {total}")

    with (
        reporting(count),
        Live(
            spinner, console=console, transient=True, redirect_stdout=False, redirect_stderr=False
        ),
    ):
        yield update


def describe(moment: Progress, known_start: bool) -> str:
    """One moment of a solve or a plan, as a live line."""
    parts = [f"{moment.seconds:.1f} s"]
    if moment.lower is not None and moment.upper is not None:
        lower, upper = figures.bounds(moment.lower, moment.upper)
        parts.append(f"{'known-start ' * known_start}lower {lower}, upper {upper}")
    elif (proved := figures.interval(moment.lower, moment.upper)) is not None:
        parts.append(f"{'known-start ' * known_start}optimum {proved}")
    if (earned := moment.earnings) is not None:
        measured = figures.estimate(earned.estimate, earned.stderr)
        parts.append(f"{earned.agent_kind} agent {measured} in simulation")
    if moment.residual is not None:
        parts.append(f"residual {figures.at_most(moment.residual, 2)}")
    parts += [figures.plural(moment.vectors, "vector"), f"iteration {moment.iterations:,}"]
    return ", ".join(parts)
