"""Our packages have plain names, which a user's own file can hide."""

import os
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("queuemodel", "sim", "analytic", "validation")


def refuse_shadows() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in PACKAGES:
        try:
            spec = find_spec(name)
        except ValueError:  # imported already, from a script that has no spec
            spec = None
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or []), None))
        if not found or Path(found).resolve() != home / name / "__init__.py":
            culprit = str(found).removesuffix(f"{os.sep}__init__.py") if found else f"Your module {name}"
            raise ImportError(
                f'{culprit} hides the package "{name}", which is part of bmaplab. Rename it, for example to my_{name}.'
            )
