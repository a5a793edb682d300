"""Print pip requirements that hold each dependency to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["cluster"] + extras["formats"]:
    name, bound = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=(.+)", requirement).groups()
    print(f"{name}=={bound}")
