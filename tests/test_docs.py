"""The docs' commands run as written, their links lead somewhere, and the reference is true to conf/."""

import importlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from omegaconf import OmegaConf

from experiments.docs import BLOCK, model_rows
from tefn import Forecaster
from tefn.__main__ import COMMANDS
from tefn.config.compose import CONF, choices
from tefn.datasets.published import DEPARTURES
from tefn.forecasting.members import MEMBERS
from tests.helpers import ROOT, auto, daily

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
REFERENCE = (ROOT / "docs/reference.md").read_text("utf-8")


def words(line):
    """As the shell would pass them on."""
    if "$(" not in line:
        return shlex.split(line, comments=True)
    return subprocess.check_output(["sh", "-c", f"printf '%s\\n' {line}"], text=True).splitlines()


@pytest.mark.skipif(sys.platform == "win32", reason="the blocks are written for a POSIX shell")
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial-sales.md", "docs/tutorial-research.md"])
def test_every_block_runs_as_written(page, tefn, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())  # as `python -m` does
    sys.modules.pop("my_models", None)  # two pages have a module of this name
    text, names, printed = (ROOT / page).read_text("utf-8"), {}, ""
    blocks = [block for block in BLOCK.finditer(text) if not block[1]]
    assert {block[2] for block in blocks} == {"sh", "python"}
    for block in blocks:
        if block[2] == "python":
            exec(block[3], names)
            continue
        for line in block[3].splitlines():
            python, flag, module, *arguments = words(line)
            assert (python, flag) == ("python", "-m")
            printed += tefn(module.removeprefix("tefn."), *arguments).ok().out

    def shape(text):
        return re.sub(r"[\d,.]+", "0", re.sub(r"\S*(runs/\S+|sample.csv)", "", text)).split()

    for shown in re.findall(r"```text\n(.*?)```", text, re.DOTALL):  # what the page says is printed
        for line in shown.splitlines():
            assert shape(line) in map(shape, printed.splitlines()), line


def anchors(path):
    found = []
    for title in re.findall(r"(?m)^#+ (.*)", re.sub(r"(?s)```.*?```", "", path.read_text("utf-8"))):
        name = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
        found.append(f"{name}-1" if name in found else name)
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists() and (not anchor or anchor in anchors(path)), f"{target}#{anchor}"


def test_the_readme_links_every_page():
    text = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name}" not in text] == []


def test_the_results_show_each_baselines_departures_beside_its_score():
    text = (ROOT / "docs/results.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\| (\w+) \| (?:small|usual) \|.*\| (\S[^|]*) \|$", text)
    rows += [("fits", note) for note in re.findall(r"(?m)^\| FITS \|.*\| ([a-z][^|]*) \|$", text)]
    assert dict(rows) == DEPARTURES


def listed(title):
    section = re.search(rf"(?s)\n#+ {title}\n(.*?)\n#", REFERENCE)[1]
    return {
        name: yaml.safe_load(default)
        for name, default in re.findall(r"(?m)^\| `(\S+)` \| `(.*?)` \|", section)
    }


def configured(command, *overrides):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(hydra_compose(command, list(overrides)), resolve=True)
    flat = {}
    for name, value in config.items():
        for key, item in value.items() if isinstance(value, dict) else [("name", value)]:
            if key == "name" or name != "model":
                flat[name if key == "name" else f"{name}.{key}"] = item
    return flat


def file_options(options):
    return {name: value for name, value in options.items() if name.startswith("dataset.")}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_and_the_help_agree_with_conf(command, monkeypatch):
    monkeypatch.delenv("WANDB_PROJECT", raising=False)
    own, options, files = listed(f"tefn.{command}"), configured(command), listed("File options")
    assert file_options(options).items() <= files.items()
    expected = {name: value for name, value in options.items() if name not in files}
    if command == "train":
        assert file_options(configured(command, "dataset=file")) == files
        assert all(
            f"`{name}`" in REFERENCE
            for group in ("dataset", "experiment", "solver")
            for name in choices(group)
        )
        expected["experiment"] = None
    elif command in ("forecast", "backtest"):  # only what departs from tefn.train on a file
        inherited = configured("train", "dataset=file", "model=auto")
        expected = {name: value for name, value in expected.items() if (name, value) not in inherited.items()}
        expected["model"] = options["model"]
    assert own == expected

    usage = importlib.import_module(f"tefn.{command}").__doc__
    for names, meaning in re.findall(r"(?m)^ *([a-z_.]+(?:, [a-z_]+)?)  +(\S.*)", usage):
        assert set(names.split(", ")) <= {*options, *own}
        if (default := re.search(r"\((\S+)\)$", meaning)) and options.get(names) is not None:
            assert yaml.safe_load(default[1]) == options[names]
    assert command == "train" or [name for name in own if name not in usage] == []


def test_the_reference_has_each_models_options():
    rows = model_rows()
    assert len(rows) == len(choices("model")) and "\n".join(rows) + "\n\n" in REFERENCE


def test_the_reference_has_every_output_key_and_no_other():
    keys = {f"model/weight_{member.name}" for member in MEMBERS} | set(auto(7).fit(daily(60)).metrics)
    keys |= set(Forecaster(pred_len=7).fit(daily(200)).metrics)
    keys |= set(
        Forecaster(pred_len=7, solver="adam", max_epochs=1, measure_cost=True).fit(daily(200)).metrics
    )
    frame = daily(200).assign(other=daily(200, 1).sales)
    keys |= set(Forecaster(pred_len=7, model="tefn_plus", steps_per_epoch=1, max_epochs=1).fit(frame).metrics)
    for path in ROOT.glob("tests/formats/*/*/metrics.json"):
        keys |= set(json.loads(path.read_text()))
    table = REFERENCE[REFERENCE.index("| Keys |") :].split("\n\n")[0]
    assert set(re.findall(r"`(\w+/\w+)`", table)) == keys
