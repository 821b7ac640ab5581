"""Prints each requirement in pyproject.toml, of every extra too, pinned to its lower bound."""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
project = settings["project"]
groups = [
    settings["build-system"]["requires"],
    project["dependencies"],
    *project["optional-dependencies"].values(),
]
for requirement in sorted({requirement for group in groups for requirement in group}):
    if requirement.startswith(f"{project['name']}["):  # one extra that takes in another
        continue
    if ">=" not in requirement:
        sys.exit(f"{requirement} has no lower bound in pyproject.toml.")
    print(requirement.replace(">=", "=="))
