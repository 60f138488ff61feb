"""One step of the torch network as a TFLite graph: (inputs, state) to (output, next_state)."""

import numpy as np

from edge.events import SENSOR_LOW_MGDL
from edge.forecast import CURVE_POINTS
from training_export.export.flatbuffer import Graph
from training_export.lstm.network import HIGHEST_MGDL, INPUT_LIMIT, POINT_SCALE_MGDL, Network


def to_tflite(network: Network) -> bytes:
    weights = {name: tensor.numpy() for name, tensor in network.state_dict().items()}
    units = network.lstm.hidden_size
    graph = Graph()
    inputs, state = graph.input("inputs", len(weights["input_mean"])), graph.input("state", 2 * units)

    centred = graph.each("ADD", inputs, graph.constant(-weights["input_mean"]))
    squashed = graph.each(
        "TANH", graph.each("MUL", centred, graph.constant(1 / (weights["input_scale"] * INPUT_LIMIT)))
    )
    scaled = graph.each("MUL", squashed, graph.constant([INPUT_LIMIT]))

    # torch orders the gates input, forget, candidate, output.
    gates = graph.dense(
        graph.join(scaled, graph.part(state, 0, units)),
        np.hstack([weights["lstm.weight_ih_l0"], weights["lstm.weight_hh_l0"]]),
        weights["lstm.bias_ih_l0"] + weights["lstm.bias_hh_l0"],
    )
    opened = graph.each("LOGISTIC", gates)
    admitted = graph.each("MUL", graph.part(opened, 0, units), graph.each("TANH", graph.part(gates, 2 * units, units)))
    kept = graph.each("MUL", graph.part(opened, units, units), graph.part(state, units, units))
    cell = graph.each("ADD", kept, admitted)
    memory = graph.each("MUL", graph.part(opened, 3 * units, units), graph.each("TANH", cell))
    graph.output("next_state", graph.join(memory, cell))

    hidden = graph.dense(graph.join(memory, scaled), weights["first.weight"], weights["first.bias"], relu=True)
    hidden = graph.each("ADD", hidden, graph.dense(hidden, weights["second.weight"], weights["second.bias"], relu=True))
    # Scaling a row turns its output into mg/dL. The rows after the first low logit only served training.
    row_scale = np.concatenate([POINT_SCALE_MGDL, *(weights["band_scale"] * POINT_SCALE_MGDL), [1]], dtype=np.float32)
    rows = len(row_scale)
    raw = graph.dense(
        hidden, weights["last.weight"][:rows] * row_scale[:, None], weights["last.bias"][:rows] * row_scale
    )

    mean = graph.each("ADD", graph.part(raw, 0, CURVE_POINTS), graph.part(inputs, 0, 1))
    widths = graph.each("ABS", graph.part(raw, CURVE_POINTS, 2 * CURVE_POINTS))
    signed = graph.each("MUL", widths, graph.constant([-1] * CURVE_POINTS + [1] * CURVE_POINTS))
    curves = graph.join(mean, graph.each("ADD", graph.join(mean, mean), signed))
    curves = graph.each("MAXIMUM", curves, graph.constant([SENSOR_LOW_MGDL] * 3 * CURVE_POINTS))
    curves = graph.each("MINIMUM", curves, graph.constant([HIGHEST_MGDL] * 3 * CURVE_POINTS))
    graph.output("output", graph.join(curves, graph.each("LOGISTIC", graph.part(raw, rows - 1, 1))))
    return bytes(graph)
