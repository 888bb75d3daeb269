"""Run the quick tests at the lowest versions that pyproject.toml declares.

python examples/lowest_versions.py [PYTEST OPTION ...]

It installs them in a temporary environment. Arrow and Dask are held back too, as their later
versions need a later numpy.
"""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import tomllib

ROOT = Path(__file__).parents[1]


def main():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [requirement.replace(">=", "==") for requirement in project["dependencies"]]
    tools = [
        one.replace(">=", "==") if one.startswith(("pyarrow", "dask")) else one
        for one in project["optional-dependencies"]["test"]
    ]
    with tempfile.TemporaryDirectory() as folder:
        builder = venv.EnvBuilder(with_pip=True)
        builder.create(folder)
        python = builder.ensure_directories(folder).env_exe
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "-e", ROOT, *pins, *tools], check=True
        )
        tests = [python, "-m", "pytest", "-m", "not slow", *sys.argv[1:]]
        sys.exit(subprocess.run(tests, cwd=ROOT).returncode)


if __name__ == "__main__":
    main()
