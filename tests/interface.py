"""Describing the public interface of whichever rpomdp is imported, through public names alone.

To record a release, put its source first on the path and run this file:

    PYTHONPATH=RELEASE:RELEASE/kernels python tests/interface.py > tests/released_interface.json
"""

import dataclasses
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import rpomdp

MODULES = ("", ".analysis", ".benchmark", ".gym", ".plots", ".testing")
# Users make these themselves. Every other class is handed to them, so its constructor may change.
CONSTRUCTED = ("POMDP", "POMDPEnv")
RUNS = {
    "info": "tiger",
    "solve": "tiger --horizon 2",
    "plan": "tiger --gap 1",
    "simulate": "tiger tiger.npz --trials 2",
    "tradeoff": "tiger --trials 2 --steps 2 --max-radius 0",
    "convert": "tiger tiger.pomdp",
    "report": "tiger tiger.npz --trials 2 -o tiger.html",
    "bench": "tiger --horizon 2 --no-peers",
    "paper": "--trials 1",
}


def exports(module):
    """The module's ``__all__``, or else its public functions."""
    functions = [name for name, _ in inspect.getmembers(module, inspect.isfunction)]
    return sorted(getattr(module, "__all__", [name for name in functions if name[0] != "_"]))


def parameters(function):
    """Each parameter in order, as ``name: KIND`` or ``name: KIND = default``."""
    return [
        f"{p.name}: {p.kind.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def export(thing):
    """The facts of an exported exception, class, function or constant."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return {"bases": [base.__name__ for base in thing.__mro__[1:]]}
    if inspect.isclass(thing):
        bases = [b.__name__ for b in thing.__mro__[1:] if b.__name__ in (*rpomdp.__all__, "Env")]
        made = {"parameters": parameters(thing)} if thing.__name__ in CONSTRUCTED else {}
        return {"bases": bases, **made}
    return {"parameters": parameters(thing)} if callable(thing) else {"items": sorted(thing)}


def instances():
    """One object of each class that users are given."""
    from rpomdp.benchmark import Report
    from rpomdp.gym import POMDPEnv

    model = rpomdp.load("tiger")
    solution, plan = rpomdp.solve(model), rpomdp.plan(model, gap=1)
    tradeoff = rpomdp.tradeoff(model, trials=2, steps=2, max_radius=0)
    comparison = rpomdp.compare(model, {"plan": plan, "qmdp": "qmdp"}, trials=2)
    return {
        "POMDP": model,
        "POMDP.layout": rpomdp.load("office-a").layout,
        "Solution": solution,
        "Plan": plan,
        "Agent": solution.agent(),
        "Plan.agent()": plan.agent(),
        "Progress": solution.history[-1],
        "Simulation": rpomdp.simulate(model, solution, trials=2),
        "Comparison": comparison,
        "Comparison.difference()": comparison.difference("plan", "qmdp"),
        "Track": rpomdp.track(model, [("listen", "tiger-left")]),
        "Tradeoff": tradeoff,
        "Tradeoff.stages[0]": tradeoff.stages[0],
        "Report": Report("complete", 0, []),
        "POMDPEnv": POMDPEnv(model),
    }


def members(instance):
    """An object's attributes, fields and methods, without those it has from other libraries."""
    kind = type(instance)
    own = [vars(base) for base in kind.__mro__ if base.__module__.startswith("rpomdp")]
    names = {name for space in (*own, getattr(instance, "__dict__", ())) for name in space}
    public = sorted(name for name in names if name[0] != "_")
    methods = [name for name in public if callable(getattr(kind, name, None))]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {
        "attributes": [name for name in public if name not in methods],
        "fields": list(getattr(kind, "_fields", [field.name for field in fields])),
        "methods": {name: {"parameters": parameters(getattr(instance, name))} for name in methods},
    }


def _run(line, folder=None):
    path = [str(Path(rpomdp.__file__).parents[1]), *map(os.path.abspath, sys.path)]
    done = subprocess.run(
        [sys.executable, "-P", "-m", "rpomdp", *line.split()],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path), "COLUMNS": "100"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def usage(command):
    """A command's arguments and flags, as its help lists them. "" is the program itself."""
    text = _run(f"{command} --help")
    arguments = text.partition("\n\n")[0].partition("[OPTIONS]")[2].split()
    listed = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
    flags, required = [], []
    for entry in re.split(r"^  (?=-)", listed, flags=re.MULTILINE)[1:]:
        head = re.split(r"  |\n", entry)[0].split()
        spellings = [word.rstrip(",") for word in head if word.startswith("-")]
        value = "" if head[-1].startswith("-") else " VALUE"
        default = re.search(r"\[default: ([^\]]*)\]", " ".join(entry.split()))
        flags += [flag + value + (f" = {default[1]}" if default else "") for flag in spellings]
        required += spellings * ("[required]" in entry)
    # Versions of Typer differ in how they bracket an argument, above all one that repeats.
    arguments = [f"[{w.strip('[].')}]..." if "..." in w else w.strip("{}") for w in arguments]
    return {"arguments": arguments, "flags": flags, "required": required}


def json_keys(command):
    """The path of every key in a command's JSON, such as ``radii[].regions``."""
    with tempfile.TemporaryDirectory() as folder:
        rpomdp.solve(rpomdp.load("tiger")).save(Path(folder, "tiger.npz"))
        return sorted(set(_paths(json.loads(_run(f"{command} {RUNS[command]} --json", folder)))))


def _paths(value, path=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}".lstrip(".")
            yield from _paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")


def describe():
    modules = [importlib.import_module(f"rpomdp{name}") for name in MODULES]
    return {
        "modules": {m.__name__: {n: export(getattr(m, n)) for n in exports(m)} for m in modules},
        "objects": {name: members(instance) for name, instance in instances().items()},
        "usage": {command: usage(command) for command in ("", "compile", *RUNS)},
        "json_keys": {command: json_keys(command) for command in RUNS},
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
