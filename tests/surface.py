"""Print, as JSON, every name that the portmort in the current folder offers to programs."""

import dataclasses
import inspect
import json
import sys
import typing

from typer.main import get_command

import portmort_pipeline as portmort
from portmort_pipeline.cli.main import app
from portmort_pipeline.definitions import ASSETS, JOB_NAME


def defined(name):
    """Return what goes by this name, wherever a release keeps it."""
    portmort.simulate  # noqa: B018 (it is loaded on first use)
    modules = [module for place, module in sys.modules.items() if place.startswith("portmort_pipeline.")]
    return next(vars(module)[name] for module in modules if name in vars(module))


def functions():
    for name in portmort.__all__:
        yield name
        if inspect.isfunction(function := getattr(portmort, name)):
            yield from (f"{name}({argument})" for argument in inspect.signature(function).parameters)
            if dataclasses.is_dataclass(result := typing.get_type_hints(function)["return"]):
                members = [*dir(result), *(field.name for field in dataclasses.fields(result))]
                yield from (f"{name}().{member}" for member in members if not member.startswith("_"))


def names():
    yield from functions()
    for name, command in get_command(app).commands.items():
        yield from (f"portmort {name} {flag}" for parameter in command.params for flag in parameter.opts)
    for model in map(defined, ("PortfolioSettings", "ModelSpec", "Automation", "Cluster", "Scenario")):
        yield from (f"{model.__name__}.{setting}" for setting in model.model_fields)
    yield from (f"fault {fault}" for fault in defined("FAULTS"))
    yield f"job {JOB_NAME}"
    for asset in ASSETS:
        yield f"asset {asset.key.to_user_string()}"
        yield from (f"check {key.to_user_string()}" for key in asset.check_keys)


if __name__ == "__main__":
    print(json.dumps({"source": portmort.__file__, "names": sorted(set(names()))}))
