import pytest

from edge.errors import InputError
from training.study.blocks import read_study

CLEAN = "file,person,label,start,end\na.edf,José,low,0,62.5\na.edf,José,high,62.5,120\n"


def summary(folder, content):
    (folder / "a.edf").touch()
    (folder / "study.csv").write_bytes(content)
    return [(b.file.name, b.person.casefold(), b.label, b.start, b.end) for b in read_study(folder).blocks]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", ";").replace("62.5", "62,5").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r").encode(),
        CLEAN.upper().replace("\n", "\r\n,,,,\r\n").encode(),
        ("Flight trial, spring\n\n" + CLEAN.replace(",", " , ")).encode(),
        CLEAN.replace("62.5", "1:02.5").replace("120", "2 min").replace("start", "Start (s)").encode(),
    ],
)
def test_a_table_as_people_save_it_reads_the_same(tmp_path, content):
    assert summary(tmp_path, content) == [
        ("a.edf", "josé", "low", 0, 62.5),
        ("a.edf", "josé", "high", 62.5, 120),
    ]


def test_an_ambiguous_number_names_its_row(tmp_path):
    with pytest.raises(InputError, match=r"row 3: end '1,200' could mean 1200 or 1\.2"):
        summary(tmp_path, CLEAN.replace("120", '"1,200"').encode())


def test_another_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="row 2: the text is in an unknown code page"):
        summary(tmp_path, CLEAN.replace("José", "Иван").encode("cp1251"))


def test_a_missing_column_is_named(tmp_path):
    with pytest.raises(InputError, match="no column named person"):
        summary(tmp_path, CLEAN.replace("person", "who").encode())
