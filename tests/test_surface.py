"""Nothing that has been released may leave the public surface. Additions are free.

surface.txt lists the surface of the last release, one item on each line. At a release, commit
everything and then run `python -m tests.test_surface` to rewrite the list.
"""

import asyncio
import inspect
import subprocess
import tomllib
from contextlib import suppress
from importlib import import_module
from importlib.metadata import EntryPoint
from pathlib import Path
from unittest import mock

import msgspec
import pytest
import typer
from aiohttp import web

import stationd
from stationd.bus.kinds import TYPES
from stationd.bus.messages import Parcel
from stationd.cli.main import app
from stationd.config.station import Config
from stationd.devices import DeviceSetup
from stationd.monitor.metrics import HELP
from stationd.monitor.web import Page, listening
from stationd.registry import installed_features

RELEASED = Path(__file__).with_name("surface.txt")
PROJECT = Path(stationd.__file__).parents[1]
PUBLIC_MODULES = (
    "stationd",
    "stationd.devices",
    "stationd.features",
    "stationd.subscribe",
    "stationd_drivers",
)
PUBLIC_SPECIAL_METHODS = "__call__", "__enter__", "__exit__", "__iter__", "__len__"


class Captured(Exception):
    """Stops a driver or a server once it has shown what it offers, before it does any work."""


def capture(first_argument, *_, **__):
    raise Captured(first_argument)


def commands(command=None, path="stationd"):
    command = command or typer.main.get_command(app)
    yield path
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"{path} <argument {number}>" for number in range(1, len(arguments) + 1))
    for option in command.params:
        if option not in arguments:
            yield from (f"{path} {flag}" for flag in [*option.opts, *option.secondary_opts])
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from commands(subcommand, f"{path} {name}")


def keys(info, path=""):
    """The dotted keys within a msgspec type, and each value of those that offer a choice."""
    for field in getattr(info, "fields", ()):
        key = f"{path}.{field.encode_name}".removeprefix(".")
        yield key
        yield from keys(field.type, key)
    yield from (f"{path} = {value}" for value in getattr(info, "values", ()))
    inner = [getattr(info, name, None) for name in ("type", "item_type", "value_type")]
    for each in [*filter(None, inner), *getattr(info, "types", ())]:
        yield from keys(each, path)


def config_keys():
    yield from keys(msgspec.inspect.type_info(Config))
    for feature in installed_features():
        yield from (f"upload.products = {suffix}" for suffix in feature.products)


def declared_entry_points():
    """Read from pyproject.toml, since the installed metadata may be older."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    groups = {"console_scripts": project["scripts"]} | project["entry-points"]
    return [
        EntryPoint(name, groups[group][name], group) for group in groups for name in groups[group]
    ]


def entry_points():
    return (f"{each.group} {each.name}" for each in declared_entry_points())


def driver_options():
    for driver in declared_entry_points():
        if driver.group in ("console_scripts", "stationd.feature") or driver.name == "simulated":
            continue
        setup = DeviceSetup("device", mock.Mock(), port="/no/such/port")
        try:
            with mock.patch.object(DeviceSetup, "read_options", staticmethod(capture)):
                driver.load()(setup)
        except Captured as captured:
            options = keys(msgspec.inspect.type_info(captured.args[0]))
            yield from (f"{driver.group} {driver.name} {key}" for key in options)


def topics():
    for kind, message in TYPES.items():
        required = {each.name: None for each in msgspec.structs.fields(message) if each.required}
        yield Parcel.of(message(**required, station="<station>")).topic
        yield from (f"{kind} {key}" for key in keys(msgspec.inspect.type_info(message)))


def metrics():
    return (f"stationd_{name}" for name in HELP)


def routes():
    with listening("127.0.0.1", 0) as listener, mock.patch.object(web, "AppRunner", capture):
        try:
            asyncio.run(Page(mock.Mock()).serve(listener, asyncio.Event()))
        except Captured as captured:
            for route in captured.args[0].router.routes():
                yield f"{route.method} {route.resource.canonical}"


def arguments(function, path):
    """Callers rely on an argument's name, on its position, and on its having a default."""
    with suppress(ValueError):  # a class that keeps a built-in constructor has no signature
        parameters = inspect.signature(function).parameters.values()
        for position, each in enumerate(each for each in parameters if each.name != "self"):
            if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                continue
            yield f"{path}({each.name})"
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{path}({each.name}) at position {position}"
            if each.default is not each.empty:
                yield f"{path}({each.name}) is optional"


def members(cls, path):
    for base in cls.__mro__:
        if not base.__module__.startswith("stationd"):
            continue
        for name in {*vars(base), *inspect.get_annotations(base)}:
            if name in PUBLIC_SPECIAL_METHODS or not name.startswith("_"):
                yield f"{path}.{name}"
                if inspect.isroutine(member := getattr(cls, name, None)) and callable(member):
                    yield from arguments(member, f"{path}.{name}")


def python_names():
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(value):
                yield from members(value, path)
            if inspect.isclass(value) or inspect.isfunction(value):
                yield from arguments(value, path)


PARTS = {
    "command": commands,
    "config": config_keys,
    "entry-point": entry_points,
    "driver-option": driver_options,
    "bus": topics,
    "metric": metrics,
    "route": routes,
    "python": python_names,
}


def surface(part):
    return {f"{part}: {item}" for item in PARTS[part]()}


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_has_gone(part):
    released = {line for line in RELEASED.read_text().splitlines() if line.startswith(f"{part}: ")}
    assert released
    assert sorted(released - surface(part)) == []


def write_list(commit):
    heading = f"# The public surface of commit {commit}. Written by `python -m tests.test_surface`."
    lines = [line for part in PARTS for line in sorted(surface(part))]
    RELEASED.write_text("\n".join([heading, *lines, ""]))


if __name__ == "__main__":
    head = subprocess.check_output(["git", "rev-parse", "--short", "HEAD"], cwd=PROJECT, text=True)
    write_list(head.strip())
