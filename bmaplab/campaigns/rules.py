"""The rules of your own in a campaign: where they come from, their swept parameters, and what they add to a key."""

import importlib
import inspect
import re
import secrets
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from bmaplab.campaigns.fingerprint import Untraceable, fingerprint
from queuemodel.checks import checked
from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.text_files import read_text
from sim.option_table import RULE_NAMES

PREFIX = "rules."
IN_A_FILE = re.compile(r"(.+\.py):(\w+)")
MODULE = "own_rules_of_a_campaign"
MOST_BYTES = 10_000_000

Rule = Callable[..., Any]


@dataclass(frozen=True)
class PointRules:
    """Those of one point. `identity` changes whenever what they do may, and goes into its key and its record."""

    callables: dict[str, Rule] = field(default_factory=dict)
    identity: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CampaignRules:
    """`written` names each as a campaign file would."""

    callables: dict[str, Rule]
    written: dict[str, str]
    digests: dict[str, str]
    notes: tuple[str, ...]

    @staticmethod
    def of(table: Mapping[str, Any], folder: Path) -> "CampaignRules":
        given = {name: table[name] for name in RULE_NAMES if is_rule(table.get(name))}
        callables = {name: checked(name, partial(_loaded, folder=folder), rule) for name, rule in given.items()}
        digests, notes = {}, []
        for name, rule in callables.items():
            try:
                digests[name] = fingerprint(rule)
            except Untraceable as reason:
                digests[name] = secrets.token_hex(32)
                notes.append(f"Points with the {name} rule are never reused: {reason}, so a change could go unseen.")
        return CampaignRules(callables, {name: _written(rule) for name, rule in given.items()}, digests, tuple(notes))

    def at(self, swept: Mapping[str, Any]) -> PointRules:
        """With the values of keys such as rules.admission.limit as keyword arguments."""
        parameters: dict[str, dict[str, Any]] = {name: {} for name in self.callables}
        for key, value in swept.items():
            name, _, parameter = key[len(PREFIX) :].partition(".")
            if name not in parameters or not parameter.isidentifier():
                raise BadInput(
                    key, "names no parameter of a rule of this campaign. Write it as rules.admission.limit, say."
                )
            parameters[name][parameter] = value
        callables = {
            name: checked(f"{PREFIX}{name}", partial(_with_parameters, self.callables[name]), given)
            for name, given in parameters.items()
        }
        identity = {name: {"sha256": self.digests[name], "parameters": given} for name, given in parameters.items()}
        return PointRules(callables, identity)


def is_rule(value: Any) -> bool:
    return callable(value) or (isinstance(value, str) and bool(IN_A_FILE.fullmatch(value.strip())))


def _with_parameters(rule: Rule, given: dict[str, Any]) -> Rule:
    if not given:
        return rule
    taken = inspect.signature(rule).parameters
    for name in given.keys() - taken.keys():
        if not any(each.kind == each.VAR_KEYWORD for each in taken.values()):
            raise BadInput(name, f"the rule has no such parameter. {suggestion(name, taken)}")
    try:
        return rule(**given) if isinstance(rule, type) else partial(rule, **given)
    except TypeError as error:
        raise BadInput("", f"{error}. Sweep that parameter too, or give it a default.") from None


def _loaded(rule: Rule | str, folder: Path) -> Rule:
    """A file is run from its text, never from cached bytecode, and may import what lies beside it."""
    if not isinstance(rule, str):
        return rule
    file, name = re.findall(IN_A_FILE, rule.strip())[0]
    path = folder / file
    module = ModuleType(MODULE)
    names = vars(module)
    names["__file__"] = str(path)
    try:
        text = read_text(path, MOST_BYTES)
    except BadInput as error:
        raise BadInput("", str(error.in_file(str(path)))) from None
    before, cached, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
    importlib.invalidate_caches()
    sys.path.insert(0, str(path.parent.absolute()))
    sys.modules[MODULE] = module
    try:
        exec(compile(text, str(path), "exec"), names)
    except Exception as error:
        raise BadInput("", f"{path} could not be run ({type(error).__name__}: {error}). Correct it.") from None
    finally:
        # No worker could import these. Once forgotten, they travel whole, and are read again by the next campaign.
        beside, sys.dont_write_bytecode = Path(sys.path.pop(0)), cached
        for each in sys.modules.keys() - before:
            if getattr(sys.modules[each], "__file__", None) and _lies_in(each, beside):
                del sys.modules[each]
    if not callable(names.get(name)):
        known = [each for each, value in names.items() if callable(value) and not each.startswith("_")]
        raise BadInput("", f"{path} defines no function or class {name}. {suggestion(name, known)}")
    return names[name]


def _lies_in(module: str, folder: Path) -> bool:
    top = folder / module.partition(".")[0]
    return module == MODULE or top.with_suffix(".py").is_file() or (top / "__init__.py").is_file()


def _written(rule: Rule | str) -> str:
    if isinstance(rule, str):
        return rule
    named = rule if hasattr(rule, "__qualname__") else type(rule)
    return f"{named.__module__.rpartition('.')[2]}.py:{named.__qualname__}"
