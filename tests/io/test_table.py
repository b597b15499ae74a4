import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from kininfer.errors import InputError
from kininfer.io.frequency_file import read_frequencies
from kininfer.io.pair_list import read_pairs
from kininfer.io.results import table_text
from kininfer.io.text import limits
from kininfer.io.text.table import read_table
from tests.io.formats import xlsx

CLEAN = "id,weight\n007,1.5\nNA,1200\n"


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        "id;weight\n007;1,5\nNA;1.200\n",
        "sep=;\nid;weight\n007;1,5\nNA;1 200\n",
        'id,weight\n"007","1.5"\nNA,"1,200"\n',
        'id,weight\n="007",1.5\nNA,1.2E3\n',
        "Weights, by fish\nMade 2021; checked\n\nid,weight,,\n007,1.5,,\n,,,\n\nNA,1200,,\n",
        "Weights by sample id\n ID   Weight\n007  1.5\n#\nNA 1200\n",
        " Sample ID , WEIGHT (g)\n 007 , 1.5\n NA , 1200\n",
        '"id" "weight"\n"1" "007" 1.5\n"2" "NA" 1200\n',
        ",id,weight\n0,007,1.5\n1,NA,1200\n",
        xlsx([["Notes"]], [["Weights"], [], ["id", "weight"], ["007", 1.5], ["NA", 1200.0]]),
    ],
    ids=range(16),
)
def test_a_table_as_people_save_it(data, saved):
    table = read_table(saved(data), required=["id", "weight"], synonyms={"id": ["sample_id"]})
    assert table.text("id").tolist() == ["007", "NA"]
    assert table.numbers("weight").tolist() == [1.5, 1200]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        *((word, "cp1252") for word in ("Müller", "Göta älv", "Été", "Å", "12°N", "O\u2019Neil")),
        *((word, "cp932") for word in ("東京", "マグロ1", "北海道A", "表", "ﾏｸﾞﾛ")),
    ],
)
def test_code_pages_are_inferred_with_a_warning(word, encoding, saved):
    table = read_table(saved(f"id,x\n{word},1\n".encode(encoding)))
    assert table.text("id").tolist() == [word]
    assert [warning.code for warning in table.warnings] == ["encoding_inferred"]


def test_another_code_page_is_refused_until_named(saved, monkeypatch):
    path = saved("id,x\nСудак,1\n".encode("cp1251"))  # noqa: RUF001
    with pytest.raises(InputError, match=r"line 2.*KININFER_ENCODING"):
        read_table(path)
    monkeypatch.setenv("KININFER_ENCODING", "cp1251")
    assert read_table(path).text("id").tolist() == ["Судак"]
    assert read_table(saved("id,x\né,1\n")).text("id").tolist() == ["é"]


@pytest.mark.parametrize("separator", ["\t", ","])
def test_result_files_read_back_exactly(separator, saved):
    names = ["=1+1", "'=x", "-9", "@a", "+", "'plain", 'a"b', '"', "a,b;c", "a\tb", "a\nb", "#1"]
    names += ['="x"', "NA", "Total"]
    values = np.r_[-1e300, np.nan, np.linspace(-1, 1, len(names) - 2).round(6)]
    frame = pd.DataFrame({"id": names, "llr": values, "used": values > 0})
    table = read_table(saved(table_text(frame, separator)), required=["id"])
    assert table.text("id").tolist() == names
    np.testing.assert_array_equal(table.numbers("llr"), values)
    assert table.flags("used").tolist() == (values > 0).tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name,x\na,1\n", 'line 1: no column is named id; the header has "name", "x"'),
        ("id,x\n\na,1\nb\n", "line 4: this row has 1 cell, but the header has 2"),
        ("id,x\na,1\nb,1,5\n", "line 3: this row has 3 cells"),
        ('id,x\na,1\n"b,2\nc,3\n', "line 3: a quotation mark is never closed"),
        ("id,x,X\na,1,2\n", 'two columns are named "X"'),
        ("id,x\na,1\nb,4-5\n", 'line 3: x "4-5" is not a number'),
        ("id,x\na,1_000\n", "is not a number"),
        ("id\tx\na\t1,234\n", "may be a decimal or thousands"),
        ("id;x\na;1.234\n", "may be a decimal or thousands"),
        ("id,x\na,1\nTotal,1\n", "line 3: .*sums up the table"),
        ("id,x\na,\0\n", "line 2: a zero byte"),
    ],
)
def test_bad_tables_name_the_place_and_the_cause(text, message, saved):
    with pytest.raises(InputError, match=f"input.txt.*{message}"):
        read_table(saved(text), required=["id"], synonyms={"x": []}).numbers("x")


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(tmp_path)


def column(*cells):
    return read_table(pd.DataFrame({"x": cells, "y": 1}))


@pytest.mark.parametrize(
    "cell",
    [
        *("2021-03-15", "2021/3/15", "15/03/2021", "3/15/21", "15.03.21", "15-Mar-21", "20210315"),
        *("March 15th, 2021", "Mon, 15 Mar 2021", "2021-03-15T10:30:00Z", "3/15/2021 1:05 PM"),
        *("2021年3月15日", "44270", datetime.date(2021, 3, 15), pd.Timestamp("2021-03-15 08:00")),
    ],
)
def test_dates_in_their_usual_spellings(cell):
    assert column(cell, "").dates("x").tolist() == [datetime.date(2021, 3, 15), None]
    assert column(cell).years("x").tolist() == [2021]


def test_a_column_settles_its_dates_or_is_refused():
    assert column("01/02/2024", "13/02/2024").dates("x")[0] == np.datetime64("2024-02-01")
    assert column("01/02/2024", "02/13/2024").dates("x")[0] == np.datetime64("2024-01-02")
    assert column("01/02/2024", "2019", "Mar 2020").years("x").tolist() == [2024, 2019, 2020]
    with pytest.raises(InputError, match="day or the month first"):
        column("01/02/2024").dates("x")
    with pytest.raises(InputError, match="unlike others"):
        column("13/02/2024", "02/13/2024").dates("x")
    with pytest.raises(InputError, match="start or end with its year"):
        column("21-03-15").years("x")


def test_one_column_may_hold_spaces(saved):
    table = read_table(saved("id\nFish 1\nFish 2\n"), required=["id"])
    assert table.text("id").tolist() == ["Fish 1", "Fish 2"]


def test_workbooks_past_the_limits_are_refused_unparsed(saved, monkeypatch):
    book, far = xlsx([["id"], ["a"]]), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(far, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'r="A2"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="past the limit for a workbook"):
        read_table(saved(far.getvalue()))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="past the limit for a workbook"):
        read_table(saved(book))


def test_frequencies(saved):
    table = read_frequencies(saved("Marker;Allele;Frequency;Pop\nL;093;0,25;N\nL;NA;75%;N\n"))
    assert table.to_numpy().tolist() == [["L", "093", 0.25, "N"], ["L", "NA", 0.75, "N"]]
    for rows, message in [
        ("L,A,0.5\nL,A,0.5\n", "line 3.*repeated from line 2"),
        ("L,A,40\n", "above 1"),
        ("L,A,0.7\nL,G,0.7\n", "add up to 1.4"),
    ]:
        with pytest.raises(InputError, match=message):
            read_frequencies(saved("locus,allele,freq\n" + rows))


def test_pairs(saved):
    pairs = read_pairs(saved("kin,Sample 1,Sample 2\nPO,007,NA\n"))
    assert pairs.to_dict("records") == [{"id1": "007", "id2": "NA"}]


def test_every_kind_of_space_around_a_cell_is_stripped(saved):
    spaces = set(filter(str.isspace, map(chr, range(0x110000)))) - set("\r\n")
    for space in sorted(spaces):
        table = read_table(saved(f"id,x\na{space},1\nb,2\n"), required=["id"])
        assert table.text("id").tolist() == ["a", "b"]
