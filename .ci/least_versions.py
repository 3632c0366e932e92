"""Print each required dependency, pinned to the least version that pyproject.toml allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    name, least = requirement.split(">=")
    print(f"{name}=={least}")
