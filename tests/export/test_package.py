import numpy as np
import pytest

import pilotload
from export import package


@pytest.mark.parametrize("shift", [0.01, np.nan])
def test_a_mismatch_is_an_error_and_leaves_no_file(study, tmp_path, monkeypatch, shift):
    convert = package.convert

    def convert_wrongly(pipeline, features):
        graph = convert(pipeline, features)
        pipeline.predict_proba = lambda x, right=pipeline.predict_proba: right(x) + shift
        return graph

    monkeypatch.setattr(package, "convert", convert_wrongly)
    with pytest.raises(package.ParityError):
        pilotload.train(study, tmp_path / "model.onnx", score=False)
    assert not list(tmp_path.iterdir())
