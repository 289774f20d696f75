"""A fitted pipeline as an ONNX graph from `features` to `probabilities`."""

from typing import Any

import onnx
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import StackingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from edge.model import INPUT, OUTPUT
from export.leaning import Leaning, convert_leaning
from export.stack import convert_stack

# Pinned, so that a newer onnx on the laptop cannot write what an older onnxruntime on the Pi refuses.
IR_VERSION = 9
OPSETS = {"": 18, "ai.onnx.ml": 3}


def convert(pipeline: Any, features: int) -> onnx.ModelProto:
    if isinstance(pipeline[-1], StackingClassifier):
        model = convert_stack(pipeline[-2], pipeline[-1], OPSETS)
    elif isinstance(pipeline[0], Leaning):
        model = convert_leaning(pipeline[0], pipeline[-1], OPSETS[""])
    elif hasattr(pipeline[-1], "module_"):
        from export.network import convert_network

        model = convert_network(pipeline[-1].module_, features, OPSETS[""])
    else:
        model = _through_skl2onnx(*pipeline.named_steps.values())
    # The converters list these in an order that changes from one process to the next.
    opsets = sorted({(opset.domain, opset.version) for opset in model.opset_import})
    del model.opset_import[:]
    model.opset_import.extend(onnx.helper.make_opsetid(*opset) for opset in opsets)
    model.ir_version = IR_VERSION
    return model


def _through_skl2onnx(scaler: Any, classifier: Any) -> onnx.ModelProto:
    if isinstance(classifier, LinearDiscriminantAnalysis):
        # skl2onnx doubles a two-class LDA's score. Once fitted, an LDA is a logistic model.
        lda, classifier = classifier, LogisticRegression()
        classifier.classes_, classifier.coef_, classifier.intercept_ = lda.classes_, lda.coef_, lda.intercept_
    # A tree needs the very bits that scikit-learn's division gives; the default multiplies by a reciprocal.
    exact = {} if isinstance(classifier, LogisticRegression) else {id(scaler): {"div": "div"}}
    model = convert_sklearn(
        make_pipeline(scaler, classifier),
        name="pilotload",
        initial_types=[(INPUT, FloatTensorType([None, scaler.n_features_in_]))],
        options={id(classifier): {"zipmap": False}} | exact,
        target_opset=OPSETS,
    )
    return onnx.utils.Extractor(model).extract_model([INPUT], [OUTPUT])
