"""What the neural methods share: losses, and gradient descent with early stopping."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from edge.scoring.arrays import Floats
from training_export.comparison.method import Examples

#: About the usual change at each horizon. Outputs and errors are in these units, so that each horizon counts alike.
USUAL_CHANGE_MGDL = torch.tensor([25.0, 40.0, 55.0])
_EPSILON_MGDL = 5.0
_CHECKS = 12
_PATIENCE_CHECKS = 5

#: Of the errors in mg/dL, and the usual change for each of their columns.
Loss = Callable[[Tensor, Tensor], Tensor]
LOSSES: dict[str, Loss] = {
    "squared": lambda errors, usual: (errors / usual).square().mean(),
    "root": lambda errors, usual: ((errors / usual).square().mean() + 1e-12).sqrt(),
    "absolute": lambda errors, usual: (errors.abs() / usual).mean(),
    "epsilon": lambda errors, usual: ((errors.abs() - _EPSILON_MGDL).relu() / usual).mean(),
}


class Network(nn.Module):
    """Its `forward` gives the change at the horizons in `columns`, in units of the usual change."""

    columns = slice(None)

    def changes_mgdl(self, inputs: Floats) -> Floats:
        self.eval()
        with torch.no_grad():
            changes: Floats = (self(_tensor(inputs)) * USUAL_CHANGE_MGDL[self.columns]).numpy()
        return changes

    def loss(self, kind: str, inputs: Floats, changes_mgdl: Floats) -> Tensor:
        usual = USUAL_CHANGE_MGDL[self.columns]
        return LOSSES[kind](self(_tensor(inputs)) * usual - _tensor(changes_mgdl[:, self.columns]), usual)

    def size_bytes(self) -> int:
        return sum(each.nbytes for each in self.parameters())


def _tensor(values: Floats) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float32)


def start(seed: int) -> None:
    """Makes what follows repeatable, and its CPU time that of one thread, as for the other methods."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)


def descend(
    network: Network,
    optimiser: torch.optim.Optimizer,
    loss: str,
    examples: Examples,
    rates: Floats,
    batch: int,
    held_out: Examples | None = None,
) -> None:
    """An update at each of `rates`. With `held_out`, it stops early and keeps the weights that did best there."""
    changes = examples.changes
    best_loss, best_weights, checks_since = np.inf, None, 0
    for update, rate in enumerate(rates.tolist(), 1):
        network.train()
        optimiser.param_groups[0]["lr"] = rate
        rows = torch.randint(len(changes), (min(batch, len(changes)),)).numpy()
        optimiser.zero_grad()
        torch.autograd.backward(network.loss(loss, examples.inputs[rows], changes[rows]))
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        if held_out is None or (len(rates) - update) % -(-len(rates) // _CHECKS):
            continue
        network.eval()
        with torch.no_grad():
            held_out_loss = float(network.loss(loss, held_out.inputs, held_out.changes))
        checks_since += 1
        if held_out_loss < best_loss:
            best_loss, best_weights, checks_since = held_out_loss, deepcopy(network.state_dict()), 0
        elif checks_since >= _PATIENCE_CHECKS:
            break
    if best_weights is not None:
        network.load_state_dict(best_weights)


def falling(rate: float, updates: int) -> Floats:
    """`rate` for the first half of the updates, then down towards zero. A short training needs this to settle."""
    return rate * np.minimum(1, 2 * (1 - np.arange(updates) / updates))
