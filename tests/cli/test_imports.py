import subprocess
import sys

import pytest

from tests.helpers import QUICK

DIRECT_FIT = """
import sys
from tefn.train import main

main()
assert not {"lightning", "torchmetrics", "scipy"} & set(sys.modules)
"""
PRELOAD = """
import sys
from tefn.cli.imports import preload

preload(wandb=True)
assert "wandb.sdk.launch" in sys.modules and "torch" not in sys.modules
"""


@pytest.mark.slow
def test_a_direct_fit_imports_neither_lightning_nor_scipy():
    subprocess.run([sys.executable, "-c", DIRECT_FIT, *QUICK, "solver=direct"], check=True)


@pytest.mark.slow
def test_wandb_still_has_the_module_that_is_loaded_early():
    subprocess.run([sys.executable, "-c", PRELOAD], check=True)
