"""A fitted scikit-learn pipeline as an ONNX graph from `features` to `probabilities`."""

from typing import Any

import onnx
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from edge.model import INPUT, OUTPUT

# Pinned, so that a newer onnx on the laptop cannot write what an older onnxruntime on the Pi refuses.
IR_VERSION = 9
OPSET = 18
ML_OPSET = 3


def convert(pipeline: Any, features: int) -> onnx.ModelProto:
    model = convert_sklearn(
        pipeline,
        name="pilotload",
        initial_types=[(INPUT, FloatTensorType([None, features]))],
        options={id(pipeline[-1]): {"zipmap": False}},
        target_opset={"": OPSET, "ai.onnx.ml": ML_OPSET},
    )
    model = onnx.utils.Extractor(model).extract_model([INPUT], [OUTPUT])
    # skl2onnx lists these in an order that changes from one process to the next.
    opsets = sorted({(opset.domain, opset.version) for opset in model.opset_import})
    del model.opset_import[:]
    model.opset_import.extend(onnx.helper.make_opsetid(*opset) for opset in opsets)
    model.ir_version = IR_VERSION
    return model
