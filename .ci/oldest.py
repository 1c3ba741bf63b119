"""Print pip constraints that hold each dependency in pyproject.toml to its lowest version."""

import re
import tomllib
from pathlib import Path
from typing import Any

_FLOOR = re.compile(r"(?P<name>[\w.-]+)(\[.*\])?>=(?P<version>[\w.]+)")


def pins(project: dict[str, Any]) -> list[str]:
    found = []
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for requirement in group:
            if floor := _FLOOR.fullmatch(requirement):
                found.append(f"{floor['name']}=={floor['version']}")
            elif not requirement.startswith(f"{project['name']}["):
                raise SystemExit(f"pyproject.toml: write {requirement!r} as NAME>=VERSION")
    return found


if __name__ == "__main__":
    settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    print(*pins(settings["project"]), sep="\n")
