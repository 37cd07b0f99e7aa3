"""Prints, as JSON, what this code offers to programs. Each release keeps its output."""

import inspect
import json
import re
import subprocess
import sys
from importlib import import_module

PACKAGES = ("ots", "pipeline", "pipeline.store", "pipeline.report", "flows")
COMMANDS = ("solve", "sweep", "serve", "ingest", "report", "verify", "priority")


def parameters(function):
    """Each as [name, may be given by position, may be left out]."""
    found = inspect.signature(getattr(function, "fn", function)).parameters.values()
    return [
        [
            p.name,
            p.kind is p.POSITIONAL_OR_KEYWORD,
            p.default is not p.empty or p.kind is p.VAR_KEYWORD,
        ]
        for p in found
    ]


def interface():
    calls, names = {}, {}
    for package in PACKAGES:
        module = import_module(package)
        names[package] = list(module.__all__)
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            if not inspect.isclass(value):
                calls[path] = parameters(value)
            elif not issubclass(value, Exception):
                calls[path] = parameters(value)
                members = [member for member in dir(value) if not member.startswith("_")]
                names[path] = sorted({*members, *getattr(value, "__dataclass_fields__", ())})
                methods = [m for m in members if callable(getattr(value, m))]
                calls |= {f"{path}.{m}": parameters(getattr(value, m)) for m in methods}
    for command in COMMANDS:
        text = subprocess.check_output(
            [sys.executable, "-m", "flows", command, "--help"], text=True
        )
        names[f"ots {command}"] = sorted(
            set(re.findall(r"(?m)(?:^  |, )(--[a-z-]+[a-z])(?=[ ,\n])", text))
        )
    result = import_module("pipeline").Result(case="", method="", status="")
    names["JSON keys"] = list(result.to_dict())
    return {"names": names, "calls": calls}


if __name__ == "__main__":
    print(json.dumps(interface(), separators=(",", ":")))
