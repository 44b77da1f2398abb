from pathlib import Path

import pytest
import torch

from tefn import Forecaster, TefnError
from tefn.runs.checkpoint import load_checkpoint
from tests.helpers import daily

PATH = Path("model.ckpt")


@pytest.fixture
def content():
    Forecaster(pred_len=7, seq_len=14).fit(daily(100)).save(PATH)
    return torch.load(PATH, weights_only=True)


def test_a_newer_format_asks_for_an_upgrade(content):
    torch.save(content | {"format_version": content["format_version"] + 1}, PATH)
    with pytest.raises(TefnError, match="Upgrade"):
        load_checkpoint(PATH)


def test_one_flipped_bit_in_the_weights_is_noticed(content):
    data = bytearray(PATH.read_bytes())
    data[data.index(content["state_dict"]["project.weight"].numpy().tobytes()) + 9] ^= 1
    PATH.write_bytes(data)
    with pytest.raises(TefnError, match="damaged"):
        load_checkpoint(PATH)


def test_a_checkpoint_can_name_only_a_network(content):
    content["settings"]["model"] = {"name": "tefn", "_target_": "os.mkdir", "path": "made"}
    torch.save(content, PATH)
    with pytest.raises(TefnError, match=r"nn\.Module"):
        load_checkpoint(PATH)
    assert not Path("made").exists()
