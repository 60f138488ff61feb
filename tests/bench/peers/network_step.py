"""The LSTM and its head for one reading, with the state carried from the last.

The shipped model holds no torch network, so both sides get seeded weights in its shape. Time does not depend on them.
"""

import warnings

import numpy as np
import torch
from torch import nn

from edge.model.tflite import TfliteNetwork
from tests.bench.peers import demo
from tests.bench.peers.race import Race, Rival, timed
from training_export.export.graph import to_tflite
from training_export.lstm.network import Network, Shape


class Carried(nn.Module):
    """Stands in for nn.LSTM. A cell is much quicker for one step."""

    def __init__(self, lstm):
        super().__init__()
        self.cell = nn.LSTMCell(lstm.input_size, lstm.hidden_size)
        self.cell.load_state_dict({name.removesuffix("_l0"): each for name, each in lstm.state_dict().items()})

    def forward(self, inputs):
        self.state = self.cell(inputs[0], self.state)
        return self.state[0][None], None


class OneStep(nn.Module):
    def __init__(self, network):
        super().__init__()
        network.lstm = Carried(network.lstm)
        self.network = network.eval().requires_grad_(False)
        network.eval = lambda: network  # `forecast` would walk every layer at each call

    def forward(self, inputs, memory, cell):
        self.network.lstm.state = memory, cell
        return self.network.forecast(inputs), *self.network.lstm.state


@torch.no_grad()
def seeded_network(inputs):
    """Its weights lie on the int8 grid already, so that the export changes none of them."""
    torch.manual_seed(1)
    network = Network(Shape())
    network.input_mean.copy_(inputs.mean(0))
    network.input_scale.copy_(inputs.std(0) + 0.1)
    layers = [[each.weight] for each in network.modules() if isinstance(each, nn.Linear)]
    for parts in [*layers, [network.lstm.weight_ih_l0, network.lstm.weight_hh_l0]]:
        step = torch.cat(parts, 1).abs().amax(1, keepdim=True).clamp(min=1e-12) / 127
        for part in parts:
            part.copy_((part / step).round() * step)
    return network


def race():
    torch.set_num_threads(1)
    inputs = torch.from_numpy(demo.network_inputs())
    network = seeded_network(inputs)
    ours, our_rows, torch_rows = TfliteNetwork(to_tflite(network)), list(inputs.numpy()), inputs.split(1)
    blank = torch.zeros(1, network.lstm.hidden_size)
    shipped_state = demo.model().network.step(our_rows[0], None)[1]
    assert np.size(shipped_state) == 2 * blank.numel(), "the shipped network is not of the default shape"
    eager = OneStep(network).eval()
    with warnings.catch_warnings(action="ignore"):
        frozen = torch.jit.freeze(torch.jit.trace(eager, (torch_rows[0], blank, blank), check_trace=False))

    def in_tflite():
        outputs, state = [], None
        for row in our_rows:
            output, state = ours.step(row, state)
            outputs.append(output)
        return outputs

    @torch.inference_mode()
    def in_torch(step):
        outputs, memory, cell = [], blank, blank
        for row in torch_rows:
            output, memory, cell = step(row, memory, cell)
            outputs.append(output)
        return torch.cat(outputs).numpy()

    rivals = [
        Rival("torch, one thread", timed(lambda: in_torch(eager)), 5, 1e-3),
        Rival("torch, traced and frozen", timed(lambda: in_torch(frozen)), None, 1e-3),
    ]
    return Race("LSTM for one reading", "mg/dL", len(our_rows), timed(in_tflite), rivals)
