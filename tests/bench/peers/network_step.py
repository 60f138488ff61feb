"""The shipped LSTM and its head for one reading, with the state carried from the last."""

import warnings

import torch
from torch import nn

from edge.model import SHIPPED_MODEL, container
from tests.bench.peers import demo
from tests.bench.peers.race import Race, Rival, timed
from training_export.export.graph import from_tflite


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


def race():
    torch.set_num_threads(1)
    inputs = torch.from_numpy(demo.network_inputs())
    network = from_tflite(container.unpack(SHIPPED_MODEL.read_bytes()).tflite)
    ours, our_rows, torch_rows = demo.model().network, list(inputs.numpy()), inputs.split(1)
    blank = torch.zeros(1, network.lstm.hidden_size)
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
