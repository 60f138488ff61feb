"""Fits the particle filter's neuro-compartment model by how well its random paths match the next hours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from tqdm import tqdm

from edge.errors import InputError
from edge.forecast import CURVE_POINTS, STEP_MINUTES
from training_export.filters.start import PEAK_MINUTES
from training_export.lstm.network import POINT_SCALE_MGDL
from training_export.people import Person

_PATHS, _STARTS_PER_UPDATE = 12, 192
# Level, change, insulin, food, exercise and usual level are centred and scaled by these while fitting.
_CENTRE = torch.tensor([140.0, 0, 0, 0, 0, 150])
_SCALE = torch.tensor([50.0, 6, 0.3, 0.3, 1, 30])
_INSULIN, _FOOD, _EXERCISE = 2, 3, 4


class _Dynamics(nn.Module):
    """Row 0 of the weights is the linear part, and the others are the hidden units. As csrc/particle.h."""

    def __init__(self) -> None:
        super().__init__()
        weights = torch.tensor(
            [
                [-0.3, 2.5, -0.2, 0.2, -0.1, 0.3],
                [-1.0, 0.2, -0.1, 0.1, -0.1, 0.0],
                [0.0, 1.0, -0.1, 0.1, -0.1, 0.0],
                [-0.5, -0.3, -0.3, 0.3, -0.1, 0.2],
            ]
        )
        self.weights = nn.Parameter(weights)
        self.biases = nn.Parameter(torch.tensor([1.0, -1.5, 0, 0]))
        self.outputs = nn.Parameter(torch.ones(3))
        self.noise = nn.Parameter(torch.tensor([2.5, 2.0]))

    @torch.no_grad()
    def keep_physiological(self) -> None:
        """People take insulin when high and eat when low, so a free fit can learn the wrong sign."""
        self.outputs.clamp_(min=0)
        self.noise.clamp_(min=0.1)
        self.weights[:, _FOOD].clamp_(min=0)
        self.weights[:, _INSULIN].clamp_(max=0)
        self.weights[:, _EXERCISE].clamp_(max=0)

    def paths(self, level: Tensor, change: Tensor, drivers: Tensor) -> Tensor:
        """From (starts, 1) states and (starts, steps, 4) drivers, levels as (starts, paths, steps)."""
        weights, biases = self.in_natural_units()
        shared = drivers @ weights[:, 2:].T + biases
        level, change = level.expand(-1, _PATHS), change.expand(-1, _PATHS)
        levels = []
        for step in shared.unbind(dim=1):
            units = level[..., None] * weights[:, 0] + change[..., None] * weights[:, 1] + step[:, None]
            noise = (self.noise[0] + self.noise[1] / _CENTRE[0] * level) * torch.randn_like(level)
            change = units[..., 0] + torch.tanh(units[..., 1:]) @ self.outputs + noise
            level = level + change
            levels.append(level)
        return torch.stack(levels, dim=-1)

    def in_natural_units(self) -> tuple[Tensor, Tensor]:
        weights = self.weights / _SCALE
        return weights, self.biases - weights @ _CENTRE


def _chain(peak_min: float, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    """How much of each of a response's three stages is in the last one, `minutes` later."""
    x = 2 * minutes / peak_min
    return np.exp(-x) * np.stack([x**2 / 2, x, np.ones_like(x)])


def _examples(person: Person) -> tuple[Tensor, Tensor, Tensor]:
    """At each reading: the state, the drivers of the next two hours, and the changes that followed.

    The drivers are projected from what was known then. Later doses would give away meals that nobody logged.
    """
    minutes = STEP_MINUTES * np.arange(CURVE_POINTS, dtype=np.float64)

    def columns(*names: str) -> NDArray[np.float32]:
        return np.stack([person.column(name) for name in names], axis=1)

    bolus_peak, carbs_peak = PEAK_MINUTES["bolus"], PEAK_MINUTES["medium_carbs"]
    bolus = columns("bolus_relative_1", "bolus_relative_2", "bolus_relative_3") @ _chain(bolus_peak, minutes)
    bolus *= 60 * 2 / bolus_peak
    insulin = bolus + (columns("insulin_drive") - bolus[:, :1]) * _chain(bolus_peak, minutes).sum(axis=0)
    # The three carb inputs are linear in the three stages: activity, absorbed within 30 minutes, and left by then.
    left = np.cumsum(_chain(carbs_peak, np.array(30.0))[::-1])[::-1]
    stages = columns("carbs_now", "carbs_next_30", "carbs_later") @ np.linalg.inv([[0, 0, 2 / carbs_peak], 1 - left, left]).T
    food = np.maximum(stages, 0) @ _chain(carbs_peak, minutes) * 2 / carbs_peak
    exercise = columns("exercise_early", "exercise_active", "exercise_active") @ _chain(PEAK_MINUTES["exercise"], minutes)
    usual = columns("usual_mean", "profile_now", "profile_60").sum(axis=1, keepdims=True) + 0 * minutes
    drivers = np.stack([insulin, food, exercise, usual], axis=-1, dtype=np.float32)
    state = columns("glucose", "kalman_rate") * np.array([1, STEP_MINUTES], np.float32)
    return torch.from_numpy(state), torch.from_numpy(drivers), torch.from_numpy(person.changes)


def _crps(paths: Tensor, truth: Tensor) -> Tensor:
    """The continuous ranked probability score, which only the true spread minimises. Pairs of paths estimate it."""
    miss = (paths - truth.nan_to_num()[:, None]).abs().mean(dim=1)
    spread = (paths - paths.roll(1, dims=1)).abs().mean(dim=1)
    return ((miss - spread / 2) / torch.from_numpy(POINT_SCALE_MGDL))[truth.isfinite()].mean()


def fit_compartment(people: Sequence[Person], start: Mapping[str, Any], updates: int, seed: int) -> dict[str, Any]:
    torch.manual_seed(seed)
    examples = [_examples(person) for person in people]
    dynamics = _Dynamics()
    optimizer = torch.optim.Adam(dynamics.parameters(), 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    each_person = max(_STARTS_PER_UPDATE // len(people), 1)
    for _ in tqdm(range(updates), desc="particle model", unit="update", mininterval=1):
        drawn = []
        for parts in examples:
            rows = torch.randint(len(parts[0]), (each_person,))
            drawn.append([part[rows] for part in parts])
        state, drivers, changes = map(torch.cat, zip(*drawn, strict=True))
        loss = _crps(dynamics.paths(state[:, :1], state[:, 1:], drivers), state[:, :1] + changes)
        if not loss.isfinite():
            raise InputError("the recordings have too few readings that are followed by others within two hours")
        optimizer.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        nn.utils.clip_grad_norm_(dynamics.parameters(), 0.1)
        optimizer.step()
        schedule.step()
        dynamics.keep_physiological()

    weights, biases = dynamics.in_natural_units()
    linear, *hidden = torch.cat([weights, biases[:, None]], dim=1).tolist()
    noise_sd, noise_at_centre = dynamics.noise.tolist()
    return {
        **start,
        "linear": linear,
        "hidden": hidden,
        "output": dynamics.outputs.tolist(),
        "noise_sd_mgdl": noise_sd,
        "noise_sd_share": noise_at_centre / float(_CENTRE[0]),
    }
