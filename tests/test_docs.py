"""Every example in the docs runs, and every link leads somewhere."""

import os
import re
import subprocess
import sys
import sysconfig
import textwrap
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
SET_UP = re.compile(r"\s*(make|pip|git)\b")
# A page's blocks share one folder, and its Python blocks one namespace.
RUNNER = """
import ast, subprocess, sys
page, namespace = sys.argv[1], {"__name__": "__main__"}
for language, line, code in ast.literal_eval(sys.stdin.read()):
    print(f"{page}:{line}", file=sys.stderr, flush=True)
    if language == "python":
        exec(compile("\\n" * line + code, page, "exec"), namespace)
    else:
        subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
"""


def examples(page):
    """The language, line number and code of each block that is meant to be run."""
    text = page.read_text(encoding="utf-8")
    return [
        (block[2], text.count("\n", 0, block.start()) + 1, textwrap.dedent(block[3]))
        for block in FENCE.finditer(text)
        if block[2] == "python" or (block[2] == "sh" and not SET_UP.match(block[3]))
    ]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    target = page.parent / unquote(link.path) if link.path else page
    if link.fragment and target.suffix == ".md" and target.exists():
        return link.fragment in anchors(target)
    return target.exists()


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "-c", RUNNER, str(page)],
        input=ascii(examples(page)),
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    links = map(urlsplit, re.findall(r"\]\(([^)\s]+)\)", prose(page)))
    relative = [link for link in links if not link.scheme]
    assert [link.geturl() for link in relative if not leads_somewhere(page, link)] == []
