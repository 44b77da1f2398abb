import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from tefn.models import fusion
from tefn.models.evidence import combine, pignistic
from tefn.models.tefn import TEFN

FORMULAS = {
    "gaussian": lambda u: torch.exp(-(u**2) / 2),
    "sigmoid": lambda u: 1 / (1 + torch.exp(-u)),
    "triangular": lambda u: torch.maximum(0 * u, 1 - abs(u)),
    "piecewise": lambda u: u.clip(0, 1),
}
VARIANTS = [*({"membership": name} for name in FORMULAS), {"fusion": "dempster"}]


def brute_force(first, second):
    joint = torch.zeros_like(first)
    for a, b in itertools.product(range(len(first)), repeat=2):
        if a & b:
            joint[a & b] += first[a] * second[b]
    return joint / joint.sum(0)


def bets(mass):
    elements = range(len(mass).bit_length() - 1)
    kept = [sum(mass[a] / a.bit_count() for a in range(len(mass)) if a >> s & 1) for s in elements]
    return torch.stack(kept) / (1 - mass[0])


def perturbed(**options):
    torch.manual_seed(0)
    model = TEFN(10, 6, 3, sample_space=3, **options).double()
    for parameter in model.parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return model


@given(st.integers(1, 5), st.integers(0, 999))
def test_dempsters_rule_and_the_pignistic_transform_equal_brute_force_sums(sample_space, seed):
    torch.manual_seed(seed)
    first, second = (2 * torch.randn(2, 2**sample_space, 3)).double().softmax(1)
    combined = combine(first, second)
    assert_close(combined, brute_force(first, second))
    assert combined.min() >= 0
    assert_close(pignistic(first), bets(first))


def test_zadehs_example_puts_all_mass_on_the_one_diagnosis_both_allow():
    first, second = torch.zeros(2, 8, dtype=torch.float64)
    first[0b001] = second[0b100] = 0.99
    first[0b010] = second[0b010] = 0.01
    assert pignistic(combine(first, second)).tolist() == pytest.approx([0, 1, 0], abs=1e-9)


def test_total_conflict_gives_total_ignorance():
    assert combine(torch.tensor([0.0, 1, 0, 0]), torch.tensor([0.0, 0, 1, 0])).tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize("options", VARIANTS)
def test_each_variant_matches_its_definition(options):
    masses = perturbed(**options).masses
    p = torch.randn(4, 3, 6, dtype=torch.float64)
    sources = list(masses.values())
    u = [p[..., None] * source.weight + source.bias for source in sources]
    if "fusion" in options:
        both = [torch.nn.functional.pad(each.softmax(-1), (1, 0)).movedim(-1, 0) for each in u]
        expected = bets(brute_force(*both)).movedim(0, -1) @ masses.samples
    else:
        formula = FORMULAS[options["membership"]]
        expected = sum(
            (source.value * formula(each)).sum(-1) for source, each in zip(sources, u, strict=True)
        )
    assert_close(masses(p), expected)


@pytest.mark.parametrize("sample_space", [2, 4])
@pytest.mark.parametrize("options", VARIANTS)
def test_each_variant_starts_near_the_identity(options, sample_space):
    p = torch.linspace(-1.5, 1.5, 13).view(-1, 1, 1)
    assert_close(TEFN(4, 1, 1, sample_space, **options).masses(p), p, atol=0.25, rtol=0)


@pytest.mark.parametrize("limit", [50, 100, 400])
@pytest.mark.parametrize("options", VARIANTS[-2:])
def test_blocks_change_no_gradient_and_keep_no_event_axis(options, limit, monkeypatch):
    model, x = perturbed(**options), torch.randn(5, 10, 3, dtype=torch.float64)
    whole = torch.autograd.grad(model(x).square().sum(), [*model.parameters()])
    monkeypatch.setattr(fusion, "BLOCK_VALUES", limit)
    sizes = []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: sizes.append(t.numel()) or t, lambda t: t):
        loss = model(x).square().sum()
    assert max(sizes) <= x.numel()
    assert_close(torch.autograd.grad(loss, [*model.parameters()]), whole)


@pytest.mark.parametrize("options", [{}, {"sources": ["channel"]}, *VARIANTS])
def test_the_shares_and_the_mean_add_up_to_the_forecast(options):
    model, x = perturbed(**options), torch.randn(2, 10, 3, dtype=torch.float64)
    assert_close(sum(model.shares(x).values()) + x.mean(1, keepdim=True), model(x))
