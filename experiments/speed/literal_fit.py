"""Literal TEFN on ETTm1-336, in a plain loop over a per-window Dataset. Argument: the CSV file."""

import copy
import json
import math
import sys
import time

import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset

from experiments.speed.common import BATCH, EPOCHS, LR, PATIENCE, SEED, SEQ_LEN, ettm_parts
from experiments.speed.literal import LiteralTEFN

PRED_LEN = 336


class Windows(Dataset):
    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows) - SEQ_LEN - PRED_LEN + 1

    def __getitem__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        origin = index + SEQ_LEN
        return self.rows[index:origin], self.rows[origin : origin + PRED_LEN]


@torch.no_grad()
def mse(model: LiteralTEFN, windows: Windows) -> float:
    losses = (len(x) * (model(x) - y).square().mean().item() for x, y in DataLoader(windows, BATCH))
    return sum(losses) / len(windows)


def main() -> None:
    train, val, test = map(Windows, ettm_parts(sys.argv[1]))
    torch.manual_seed(SEED)
    model = LiteralTEFN(SEQ_LEN, PRED_LEN, train.rows.shape[1], sample_space=2)
    optimizer = torch.optim.Adam(model.parameters(), LR)
    started = time.perf_counter()
    lowest, best_epoch, best = math.inf, 0, model.state_dict()
    for epoch in range(EPOCHS):
        optimizer.param_groups[0]["lr"] = LR * 0.5 ** max(0, epoch - 1)
        for x, y in DataLoader(train, BATCH, shuffle=True, drop_last=True):
            optimizer.zero_grad()
            torch.nn.functional.mse_loss(model(x), y).backward()
            optimizer.step()
        if (error := mse(model, val)) < lowest:
            lowest, best_epoch, best = error, epoch, copy.deepcopy(model.state_dict())
        elif epoch - best_epoch >= PATIENCE:
            break
    model.load_state_dict(best)
    seconds = time.perf_counter() - started
    print(json.dumps({"time/fit_s": seconds, "train/epochs": epoch + 1, "test/mse": mse(model, test)}))


if __name__ == "__main__":
    main()
