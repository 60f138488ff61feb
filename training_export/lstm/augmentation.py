"""Makes a few dozen people look like many, so that the network cannot learn who is who."""

import torch
from torch import Tensor

from edge.core import INPUT_NAMES


def _columns(*prefixes: str) -> Tensor:
    return torch.tensor([name.startswith(prefixes) for name in INPUT_NAMES], dtype=torch.float32)


# Each stream is hidden in this share of runs, as for someone who does not record it.
_HIDDEN = (
    (_columns("bolus", "basal", "long", "insulin", "carbs", "exercise", "heart"), 0.15),
    (_columns("carbs"), 0.15),
    (_columns("basal"), 0.15),
    (_columns("long"), 0.2),
    (_columns("exercise"), 0.2),
    (_columns("heart"), 0.3),
)
# People differ in what a unit or a gram does. The figure is the spread of the factor's logarithm.
_SCALED = (
    (_columns("bolus_stage", "basal_extra"), 0.3),
    (_columns("carbs_now", "carbs_next", "carbs_later"), 0.25),
    (_columns("exercise_early", "exercise_active"), 0.3),
)
# These barely move within one person, so they would name them.
_PERSONAL = _columns("usual_", "experience")
_SLOW = _columns(
    "profile", "day_", "hours_mean", "clock", "above_mean", "recent_surprise", "long_extra", "heart_rate_extra"
)


def augment(inputs: Tensor, input_scale: Tensor, personal_noise: float, slow_noise: float) -> Tensor:
    """`inputs` is (runs, steps, INPUT_NAMES). A change holds for a whole run."""
    runs = len(inputs)
    factor = torch.ones(runs, 1, len(INPUT_NAMES))
    for columns, share in _HIDDEN:
        factor *= 1 - columns * (torch.rand(runs, 1, 1) < share)
    for columns, spread in _SCALED:
        factor *= torch.exp(columns * spread * torch.randn(runs, 1, 1))
    return torch.addcmul(
        (_PERSONAL * personal_noise + _SLOW * slow_noise) * input_scale * torch.randn_like(factor), inputs, factor
    )
