"""A run is known by the user's code that it ran."""

import importlib
import linecache
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import pytest

from tefn import Forecaster, TefnError
from tefn.config.fingerprint import fingerprinted, own_sources, unedited
from tefn.runs.folder import read_run
from tests.helpers import QUICK, daily, finished, make_settings

MODEL = '''"""A model."""
from torch import nn
from .parts import scaled

class Net(nn.Module):
    def __init__(self, seq_len, pred_len, channels):
        super().__init__()
        self.project = nn.Linear(seq_len, pred_len)

    def forward(self, x):
        return scaled(self.project(x.mT).mT)

    def plot(self):
        import lab_late
'''
FILES = {
    "lab/__init__.py": "",
    "lab/net.py": MODEL,
    "lab/parts.py": "import lab_constants\n\ndef scaled(x):\n    return x * lab_constants.SCALE\n",
    "lab_constants.py": "SCALE = 1\n",
    "lab_late.py": "def late():\n    return 1\n",
    "lab_hooks.py": "from lightning import Callback\n\nclass Hook(Callback):\n    every = 1\n",
    "conf/model/net.yaml": "# @package _global_\nmodel: {name: net, _target_: lab.net.Net}\n",
}


@pytest.fixture(autouse=True)
def project(isolated, tmp_path, monkeypatch):
    for name, text in FILES.items():
        Path("own", name).parent.mkdir(parents=True, exist_ok=True)
        Path("own", name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / "own")
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / "cache")
    yield
    restart()


def restart():
    for name in [name for name in sys.modules if name == "lab" or name.startswith(("lab.", "lab_"))]:
        del sys.modules[name]


def edit(name, old, new):
    path = Path("own", name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def settings_of(target="lab.net.Net", **options):
    return replace(make_settings(), model={"name": "net", "_target_": target}, **options)


def code(target="lab.net.Net", **options):
    return fingerprinted(settings_of(target, **options)).code


def test_a_sweep_runs_again_after_an_edit_and_records_the_commit(tefn):
    def sweep():
        restart()
        return tefn("train", "--multirun", "--config-dir", "own/conf", "model=net", *QUICK).ok().out

    git = ["git", "-C", "own", "-c", "user.name=A", "-c", "user.email=a@example.org"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    assert "1 ran, 0 skipped" in sweep()
    modules = ["lab", "lab.net", "lab.parts", "lab_constants", "lab_late"]
    assert read_run(finished()[0])[0]["source"] == {
        "modules": modules,
        "commit": commit,
        "uncommitted": False,
    }
    edit("lab/net.py", "class Net", "# a comment\nclass Net")
    assert "0 ran, 1 skipped" in sweep()
    edit("lab_constants.py", "1", "0.5")
    assert "1 ran, 0 skipped" in sweep()
    assert {read_run(folder)[0]["source"]["uncommitted"] for folder in finished()} == {False, True}


@pytest.mark.parametrize(
    ("name", "old", "new", "counts"),
    [
        ("lab/net.py", "pred_len)\n", "pred_len, False)\n", True),
        ("lab/parts.py", "x *", "x +", True),
        ("lab/__init__.py", "", "import torch", True),
        ("lab_constants.py", "1", "1.0", True),
        ("lab_late.py", "1", "(", True),
        ("lab/net.py", "A model.", "Mine.", False),
        ("lab/parts.py", "(x):", "(\n    x,\n):\n    'Scale.'  # so", False),
        ("lab_constants.py", "\n", "\nif __name__ == '__main__':\n    print(SCALE)\n", False),
        ("lab_hooks.py", "1", "2", False),
    ],
)
def test_which_edits_count(name, old, new, counts):
    before = code()
    edit(name, old, new)
    assert (code() != before) == counts
    assert "lab" not in sys.modules


@pytest.mark.parametrize(
    "options",
    [
        {"callbacks": {"hook": {"_target_": "lab_hooks.Hook"}}},
        {"model": {"name": "net", "_target_": "tefn.TEFN", "_recipe_": "lab_hooks.Hook"}},
        {"model": {"name": "net", "_target_": "tefn.TEFN", "parts": [{"_target_": "lab_hooks.Hook"}]}},
    ],
)
def test_every_named_class_counts(options):
    settings = replace(make_settings(), **options)
    before = fingerprinted(settings).code
    edit("lab_hooks.py", "1", "2")
    assert fingerprinted(settings).code != before


def test_the_place_matters_only_if_the_code_is_installed(monkeypatch):
    before = code()
    for folder, expected in (("moved", before), ("site-packages", None)):
        monkeypatch.syspath_prepend(shutil.copytree("own", Path(folder).absolute()))
        assert code() == expected
    assert [code(target) for target in ("tefn.TEFN", "torch.nn.GELU", "json.JSONDecoder")] == [None] * 3


def test_a_folder_off_the_path_is_searched():
    shutil.move("own", "aside")
    assert "lab_constants" in own_sources(["lab.net"], [Path("aside")])


def test_the_digest_is_the_same_under_every_python():
    Path("own/lab_late.py").write_text(
        "class A:\n    def f(self, *, a, b=None):\n        return f'{a!r:>{b}} é' 'x', {**a, 0: u''}\n"
    )
    assert code("lab_late.A") == "97bf729288"


def test_an_imported_module_counts_as_it_was_until_it_is_reloaded():
    importlib.import_module("lab.net")
    before = code()
    edit("lab_constants.py", "1", "0.5")
    assert code() == before
    importlib.reload(sys.modules["lab_constants"])
    reloaded = code()
    restart()
    assert before != reloaded == code()


@pytest.mark.parametrize("change", [("lab_constants.py", "1", "0.5"), ("lab/parts.py", "x *", "2 + x *")])
def test_an_edit_between_import_and_fit_is_not_taken_for_what_ran(change, caplog):
    importlib.import_module("lab.net")
    edit(*change)
    stale = code()
    assert "restart Python" in caplog.text
    restart()
    assert code() != stale


def test_a_fit_fails_only_if_it_imports_what_was_edited_meanwhile():
    with unedited(settings_of()):
        importlib.import_module("lab.net")
        edit("lab/parts.py", "x *", "2 + x *")
        edit("lab_late.py", "1", "20")
    with pytest.raises(TefnError, match=r"lab_late\.py"), unedited(settings_of()):
        edit("lab_late.py", "20", "300")
        importlib.import_module("lab_late")


@pytest.mark.parametrize("has_source", [True, False])
def test_a_notebook_counts_by_what_the_class_refers_to(monkeypatch, has_source):
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(cell):
        name = f"<cell {hash(cell)} {has_source}>"
        if has_source:
            monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))
        exec(compile(cell, name, "exec"), vars(main))
        return code("__main__.Net")

    cell = "class Net:\n    def forward(self, x):\n        return helper(x)\n"
    first = run(f"import lab_constants\nK = 1\ndef helper(x):\n    return K * lab_constants.SCALE\n{cell}")
    assert run("x = 3\nforward = 4") == run(f"# again\n{cell}") == first
    edit("lab_constants.py", "1", "0.5")
    cells = ["importlib = __import__('importlib'); importlib.reload(lab_constants)", "K = 2"]
    cells += ["def helper(x):\n    return -x", cell.replace("helper(x)", "helper(-x)")]
    assert len({first, *map(run, cells)}) == 5


def test_opening_a_checkpoint_warns_if_the_models_code_has_changed(caplog):
    hook = importlib.import_module("lab_hooks").Hook()
    model = Forecaster(
        model="own/conf/model/net.yaml", seq_len=14, pred_len=7, max_epochs=1, callbacks=[hook]
    )
    model.fit(daily(200)).save("net.ckpt")
    edit("lab_hooks.py", "1", "20")
    restart()
    Forecaster.load("net.ckpt")
    assert "has changed" not in caplog.text
    edit("lab_constants.py", "1", "0.5")
    restart()
    Forecaster.load("net.ckpt")
    assert "code has changed" in caplog.text
    edit("lab/net.py", "self.project", "self.head")
    restart()
    with pytest.raises(TefnError, match="code has changed"):
        Forecaster.load("net.ckpt")
