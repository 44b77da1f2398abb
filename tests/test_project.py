"""The project as it is shipped: the installed package, the workflow and the order of imports."""

import ast
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tefn.__main__ import COMMANDS
from tests.helpers import INPUTS, QUICK, ROOT, finished


def call(*line, **options):
    result = subprocess.run([*map(str, line)], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_the_installed_package_runs_outside_the_checkout(source, tmp_path):
    copy, site = tmp_path / "source", tmp_path / "site"
    for name in ("tefn", "conf"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", copy)
        (target,) = copy.glob("dist/*.whl")
    else:
        git = ("git", "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (["init"], ["add", "."], ["commit", "-m", "source"]):
            call(*git, *step)
        target = f"git+{copy.as_uri()}"
    offline = ("--no-deps", "--no-index", "--no-build-isolation")
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, target)

    for package, source_folder in ((site / "tefn", copy / "tefn"), (site / "tefn/conf", copy / "conf")):
        shipped = [path.relative_to(source_folder) for path in source_folder.rglob("*.*")]
        assert [path for path in shipped if not (package / path).exists()] == []
    env = os.environ | {"PYTHONPATH": str(site)}
    assert str(site) in call(sys.executable, "-c", "import tefn.config.compose as p; print(p.CONF)", env=env)
    call(site / "bin" / "tefn", "train", *QUICK, env=env)
    shutil.copy(INPUTS / "short_monthly.csv", "sales.csv")
    call(site / "bin" / "tefn", "forecast", "input=sales.csv", env=env)
    assert len(finished()) == 2 and len(Path("forecast.csv").read_text().splitlines()) == 13


def test_the_workflow_matches_githubs_schema():
    schema = ("--builtin-schema", "vendor.github-workflows")
    assert "ok" in call(sys.executable, "-m", "check_jsonschema", *schema, ROOT / ".github/workflows/ci.yml")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


LAYERS = [
    " ".join(["__main__", "__init__", *COMMANDS]),
    *[
        "forecaster",
        "cli",
        "cluster",
        "job",
        "analysis",
        "runs",
        "forecasting",
        "training",
        "evaluation",
        "config",
        "datasets",
        "reading",
        "data",
    ],
    "models",
    "files moved",
    "errors",
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer.split()}
SOURCES = sorted(Path(ROOT, "tefn").rglob("*.py"))


def layer(path):
    return path.relative_to(ROOT / "tefn").parts[0].removesuffix(".py")


def test_imports_point_down_the_layout():
    edges = {(layer(path), name) for path in SOURCES for name in imports(path) if name.startswith("tefn.")}
    assert ("training", "tefn.data.windows.Batch") in edges
    upwards = [
        (source, name)
        for source, name in edges
        if name != "tefn.__version__" and RANK[name.split(".")[1]] < RANK[source]
    ]
    assert upwards == []


def test_models_know_torch_alone_and_few_modules_know_hydra():
    for path in SOURCES:
        packages = {name.split(".")[0] for name in imports(path)} - sys.stdlib_module_names
        if layer(path) == "models":
            assert packages <= {"torch", "tefn"}, path
        if layer(path) not in (*COMMANDS, "cli", "config"):
            assert not packages & {"hydra", "omegaconf"}, path


def test_the_common_loop_names_no_model():
    loop = [*Path(ROOT, "tefn/training").glob("*.py"), ROOT / "tefn/training/recipes/base.py"]
    config = set(Path(ROOT, "tefn/config").glob("*.py")) - {ROOT / "tefn/config/model_file.py"}  # of tslib
    for path in (*loop, ROOT / "tefn/job.py", *config):
        assert not re.search(r"(?i)tefn\.models|tefn_?plus|seasonal_?naive", path.read_text("utf-8")), path
        assert "TEFN" not in path.read_text("utf-8"), path


def test_no_folder_has_much_over_a_dozen_modules():
    sizes = Counter(path.parent.name for path in SOURCES if not path.name.startswith("__"))
    assert {name: size for name, size in sizes.items() if size > 14 and name != "baselines"} == {}
