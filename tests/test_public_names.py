import pandas
import pytest

import pilotload


@pytest.mark.parametrize("name", pilotload.__all__)
def test_every_public_name_imports(name):
    assert callable(getattr(pilotload, name))


def test_pandas_takes_a_table():
    table = pilotload.Table([{"a": 1}, {"a": 2}])
    assert pandas.DataFrame(table).a.tolist() == table.to_pandas().a.tolist() == [1, 2]
