"""A user's losses and networks, which the tests name by their paths."""

import torch
from torch import nn

from tefn import TEFN


def power(forecast, targets, exponent=4):
    return (forecast - targets).abs().pow(exponent).mean()


def relative(forecast, targets):
    return ((forecast - targets).abs() / (forecast.abs() + targets.abs())).mean()


def detached(forecast, targets):
    return power(forecast, targets).detach()


class Scaled(nn.Module):
    def __init__(self):
        super().__init__()
        self.log_scale = nn.Parameter(torch.zeros(()))

    def forward(self, forecast, targets):
        return (forecast - targets).abs().mean() / self.log_scale.exp() + self.log_scale


class Penalised(TEFN):
    def extra_loss(self):
        return self.project.weight.square().sum()
