"""A PyTorch module as an ONNX graph."""

import logging
import warnings
from typing import Any

import onnx
import torch

from edge.model import INPUT, OUTPUT


def convert_network(module: Any, features: int, opset: int) -> onnx.ModelProto:
    for chatty in ("torch.onnx", "onnxscript", "onnx_ir"):
        logging.getLogger(chatty).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The exporter warns of its own internals; the parity check is the judge.
        example = (torch.zeros(1, features),)
        model = torch.onnx.export(
            module, example, input_names=[INPUT], output_names=[OUTPUT], opset_version=opset, dynamo=True, verbose=False
        ).model_proto
    graph = model.graph
    # The exporter notes stack traces, which would put the laptop's paths into the model.
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.value_info, *graph.initializer):
        del part.metadata_props[:]
    return model
