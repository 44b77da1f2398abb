"""Dempster–Shafer theory on tensors.

A mass function over a sample space of S elements is a tensor [2^S, ...]. Index A stands for the
subset that holds element s if bit s of A is set, so index 0 is the empty set.
"""

import torch
from torch import Tensor


def _superset_sums(values: Tensor, sign: int) -> Tensor:
    """Σ sign^|B − A|·values[B] over B ⊇ A, one element at a time: O(S·2^S)."""
    for bit in range(values.shape[0].bit_length() - 1):
        without, holding = values.unflatten(0, (-1, 2, 2**bit)).unbind(1)
        values = torch.stack([without.add(holding, alpha=sign), holding], 1).flatten(0, 2)
    return values


def combine(first: Tensor, second: Tensor) -> Tensor:
    """Dempster's rule: m(A) ∝ Σ m₁(B)·m₂(C) over B ∩ C = A, and m(∅) = 0.

    Commonalities, q(A) = Σ m(B) over B ⊇ A, turn that sum into a product. The rule is undefined under
    total conflict. One rounding unit of mass on the whole space makes the result there total ignorance.
    """
    joint = _superset_sums(_superset_sums(first, 1) * _superset_sums(second, 1), -1)
    whole = joint[-1:] + torch.finfo(joint.dtype).eps
    kept = torch.cat([torch.zeros_like(whole), joint[1:-1].clamp(min=0), whole])
    return kept / kept.sum(0)


def subsets(sample_space: int) -> Tensor:
    """[2^S, S]: each subset's equal split among its elements. The empty set's row is zero."""
    member = torch.tensor([[a >> s & 1 for s in range(sample_space)] for a in range(2**sample_space)])
    return member / member.sum(1, keepdim=True).clamp(min=1)


def pignistic(mass: Tensor) -> Tensor:
    """Eq. 4, [S, ...]: P(s) = Σ m(A) / ((1 − m(∅))·|A|) over A ∋ s."""
    split = subsets(mass.shape[0].bit_length() - 1).to(mass)
    return torch.tensordot(split.T, mass, 1) / (1 - mass[0])
