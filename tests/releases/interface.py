"""Describe what the imported ebthub offers to other programs, and say what a later description has lost."""

import dataclasses
import dis
import inspect
import itertools
import json
import pkgutil
import re
from urllib.request import ProxyHandler, build_opener

import click

from ebthub import client, config
from ebthub.cli import main

ENTRY_POINTS = ("ebthub.cli:main", "ebthub.logs:json_lines")
_BY_MACHINE = ("workers.count",)
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def record(console):
    # Only a release's own tables are read. Later code is asked over HTTP.
    from ebthub.console import api, pages

    routes = [f"{route.method} {route.path}" for route in pages.ROUTES]
    routes += [f"{route.method} {api.PREFIX}{route.path}" for route in api.ROUTES]
    routes += [f"GET {path}" for path in ("/login", "/login/once", "/style.css", "/healthz", "/metrics")]
    routes += [f"GET {api.PREFIX}/openapi.json", "POST /login", "POST /logout"]
    described = {"commands": commands(), "settings": settings(), "python": python(), "metrics": metrics(console)}
    return described | {"routes": routes}


def as_text(described):
    """An entry a line."""

    def section(entries):
        if isinstance(entries, list):
            return "[\n" + ",\n".join(f"  {json.dumps(each)}" for each in entries) + "\n ]"
        return "{\n" + ",\n".join(f"  {json.dumps(name)}: {json.dumps(entries[name])}" for name in entries) + "\n }"

    return "{\n" + ",\n".join(f' "{name}": {section(entries)}' for name, entries in described.items()) + "\n}\n"


def commands(command=main, path="ebthub"):
    """An option goes by each of its spellings, and an argument by its position."""
    context, parameters, position = click.Context(command), {}, 0
    for parameter in command.params:
        info = parameter.to_info_dict()
        facts = {
            "required": info["required"],
            "flag": info.get("is_flag"),
            "many": info["multiple"] or info["nargs"] == -1,
            "variable": info["envvar"],
            "choices": list(info["type"].get("choices", ())),
        }
        facts = {name: value for name, value in facts.items() if value}
        if info["default"] is not None and info["default"] is not False:
            facts["default"] = info["default"]
        if isinstance(parameter, click.Argument):
            parameters[f"argument {(position := position + 1)}"] = facts
        else:
            parameters |= dict.fromkeys(info["opts"] + info["secondary_opts"], facts)
    found = {path: parameters}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(context, name), f"{path} {name}")
    return found


def settings():
    found = {}
    for section, model in config.model().model_fields.items():
        for key, field in model.annotation.model_fields.items():
            name = f"{section}.{key}"
            default = "(by machine)" if name in _BY_MACHINE else field.get_default(call_default_factory=True)
            found[name] = "(required)" if field.is_required() else default
    return json.loads(json.dumps(found, default=str))


def metrics(console):
    with build_opener(ProxyHandler({})).open(f"{console}/metrics", timeout=60) as answer:
        return dict(re.findall(r"^# TYPE (\S+) (\S+)$", answer.read().decode(), re.M))


def python():
    found = {}
    for name in (*(f"ebthub.client:{each}" for each in client.__all__), *ENTRY_POINTS):
        thing = pkgutil.resolve_name(name)
        if not inspect.isclass(thing):
            found[name] = {"parameters": _parameters(thing)}
            continue
        bases = [each.__name__ for each in thing.__mro__[1:-1]]
        found[name] = {"bases": bases, "attributes": _attributes(thing)}
        for member, function in inspect.getmembers(thing, inspect.isfunction):
            if not member.startswith("_") or member in ("__init__", "__enter__", "__exit__"):
                found[f"{name}.{member}"] = {"parameters": _parameters(function)}
    return found


def _parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _attributes(kind):
    names = {name for name, _ in inspect.getmembers(kind, lambda member: isinstance(member, property))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    elif inspect.isfunction(kind.__init__):
        # `self.other.name = …` sets no attribute of this class.
        steps = itertools.pairwise(dis.get_instructions(kind.__init__))
        names |= {step.argval for before, step in steps if step.opname == "STORE_ATTR" and before.opname != "LOAD_ATTR"}
    return sorted(name for name in names if not name.startswith("_"))


def losses(before, now, compare=None):
    """What a program that was written against `before` would trip over."""
    for name, old in before.items():
        if name not in now:
            yield f"{name} is gone"
        elif compare:
            yield from (f"{name}: {loss}" for loss in compare(old, now[name]))
        elif old != now[name]:
            yield f"{name} was {old!r}, and is {now[name]!r}"


def of_command(before, now):
    yield from losses(before, now, _of_parameter)
    for name, facts in now.items():
        # A further spelling of an option that was required already asks nothing new.
        is_alias = name not in before and any(facts is now.get(old) for old in before)
        if facts.get("required") and not (is_alias or before.get(name, {}).get("required")):
            yield f"{name} is now required"


def _of_parameter(before, now):
    if before.get("flag") != now.get("flag"):
        yield "it has changed between a flag and an option with a value"
    yield from losses({name: before[name] for name in ("many", "variable", "default") if name in before}, now)
    if "choices" in now and not ("choices" in before and set(before["choices"]) <= set(now["choices"])):
        yield f"it now takes only {now['choices']}"


def of_python(before, now):
    for part in ("bases", "attributes"):
        yield from (f"{name} is not among its {part}" for name in before.get(part, ()) if name not in now.get(part, ()))
    old, new = before.get("parameters", []), now.get("parameters", [])
    named = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [each[1] for each in new]:
                yield f"*{name} is gone"
        elif name not in named:
            yield f"{name} is gone"
        elif named[name][1] not in (kind, "POSITIONAL_OR_KEYWORD") or (
            kind in _POSITIONAL and named[name][0] != position
        ):
            yield f"{name} cannot be passed as before"
        elif default not in (None, named[name][2]):
            yield f"{name} no longer defaults to {default}"
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR_") and name not in [each[0] for each in old]:
            yield f"{name} is new, and has no default"
