"""What the benchmark scripts share: choosing sections, and printing Markdown tables."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

from rpomdp.benchmark.machine import machine

OFFICES = ("office-a", "office-a-noisy", "office-b", "office-b-noisy")


def run_sections(description: str | None, *sections: Callable[[Path], None]) -> None:
    """Run the sections named on the command line, or all. Each is given the folder of models."""
    named = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(named))
    parser.add_argument("--models", type=Path, default=Path("../shared/models"))
    given = parser.parse_args()
    if unknown := set(given.sections) - set(named):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    print(machine())
    for name in given.sections or named:
        print(f"\n{named[name].__doc__}\n")
        named[name](given.models)


def line(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )


def heading(names: Iterable[str]) -> None:
    names = list(names)
    line(*names)
    print("|---" * len(names) + "|")


def megabytes(size: float) -> int:
    return round(size / 2**20)
