"""Type-checks the examples of the manual and the docstrings as a user would, and that misspellings are caught."""

import doctest
import inspect
import subprocess
import sys
import tempfile
from pathlib import Path

import bmaplab as bl

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from manual import PAGES, examples

METHODS = ['example("mm1").replace', 'solve(bl.example("mm1")).plot', 'solve(bl.example("mm1")).to_frame']


def main() -> int:
    modules = {
        "page_" + page.stem.replace("-", "_"): "\n".join(
            each.text for each in examples(page) if each.language == "python"
        )
        for page in PAGES
    }
    for number, name in enumerate(bl.__all__):
        found = doctest.DocTestParser().get_examples(inspect.getdoc(getattr(bl, name)) or "")
        modules[f"docstring_{number}_{name}"] = "".join(example.source for example in found)
    calls = [*bl.__all__, *METHODS]
    modules["misspelt"] = "import bmaplab as bl\n" + "".join(f"bl.{call}(misspelt=1)\n" for call in calls)

    with tempfile.TemporaryDirectory() as folder:
        for name, text in modules.items():
            Path(folder, f"{name}.py").write_text(text, encoding="utf-8")
        command = [
            sys.executable,
            "-m",
            "mypy",
            "--check-untyped-defs",
            "--ignore-missing-imports",
            "--no-error-summary",
        ]
        done = subprocess.run([*command, "."], cwd=folder, capture_output=True, text=True)
    lines = (done.stdout + done.stderr).splitlines()
    problems = [line for line in lines if not line.startswith("misspelt.py") and ": note:" not in line]
    for number, call in enumerate(calls, 2):
        if not any(
            line.startswith(f'misspelt.py:{number}: error: Unexpected keyword argument "misspelt"') for line in lines
        ):
            problems.append(f"mypy lets a misspelt keyword of bl.{call} pass")
    print(
        "\n".join(problems) or f"mypy accepts {len(modules) - 1} examples, and catches {len(calls)} misspelt keywords"
    )
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main())
