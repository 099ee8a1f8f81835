"""Print each dependency in pyproject.toml pinned to its lower bound, as requirements for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    bound = re.match(r"([\w.-]+)>=([^,]+)", requirement)
    if bound is None:
        sys.exit(f"In pyproject.toml, '{requirement}' does not start with its lower bound.")
    print(f"{bound[1]}=={bound[2]}")
