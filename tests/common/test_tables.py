from pathlib import Path

import pytest

from designopt import InputError, read_table, write_table
from tests.support import write

COLUMNS = {"angle": "deg", "spring_torque": "N*m"}
CLEAN = "angle,spring_torque\n0,0\n12.5,1.234\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "angle;spring_torque\n0;0\n12,5;1,234\n",
        "sep=;\nAngle [°];Spring Torque (Nmm)\n0;0\n12,5;1234\n",
        "angle\tspring_torque\n0\t0\n12,5\t1,234\n",
        'angle,spring_torque\n"0","0"\n"12,5","1,234"\n',
        "Test rig 3, angle against torque\n\n,,\nANGLE , spring-torque,note\n0,0,start\n\n12.5,1.234\n,,\n",
        "angle  spring_torque\n0  0\n# warm\n12.5   1.234\n",
        "spring_torque,angle\nN·mm,deg\n0,0\n1234,12.5\n",
        "angle in deg,spring_torque / kN*m,\n0,0,\n12.5,1.234E-3,\n",
        "angle,spring_torque\n0 rad,0\n12.5°,1234 Nmm\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_people_save_it_reads_as_the_clean_one(text, encoding):
    Path("t.csv").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    table = read_table("t.csv", COLUMNS)
    assert table["angle"] == pytest.approx([0, 12.5])
    assert table["spring_torque"] == pytest.approx([0, 1.234])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,0\n1,2\n", "no line names the columns.*angle,spring_torque"),
        ("angle,spring_torqe\n0,0\n", "no column 'spring_torque'. Did you mean 'spring_torqe'"),
        ("angle,angle,spring_torque\n0,0,0\n", "'angle' is there twice"),
        ("angle,spring_torque\n", "no rows"),
        ("angle [mm],spring_torque\n0,0\n", "column 'angle': the unit mm does not convert to deg"),
        (CLEAN + "12,5,1,2\n", "line 4 has 4 cells under 2 headings"),
        (CLEAN + "13,\n", "line 4, column 'spring_torque': the cell is empty"),
        (CLEAN + "13,n/a\n", "line 4, column 'spring_torque': 'n/a' is not a number"),
        (CLEAN + "#DIV/0!,2\n", "line 4, column 'angle': '#DIV/0!' is not a number"),
        ("angle;spring_torque\n1,5;1.234\n", "Use one decimal mark"),
        ("angle\tspring_torque\n1\t1,234\n", "decimals or thousands"),
    ],
)
def test_an_ambiguous_or_broken_table_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read_table(write("t.csv", text), COLUMNS)


def test_written_text_is_never_a_formula():
    write_table(Path("t.csv"), ["=name", "x"], [["=1+1", -2.5], ["@a", 1], ["-b", None], ["plain", 0]])
    assert Path("t.csv").read_text().split() == ["'=name,x", "'=1+1,-2.5", "'@a,1", "'-b,", "plain,0"]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("style", ["{} [{}]", "{} ({})", "{} in {}"])
def test_the_first_column_alone_can_be_read(delimiter, style):
    header = delimiter.join([style.format("travel", "cm"), style.format("force", "N")])
    Path("t.csv").write_text(f"{header}\n1{delimiter}2\n")
    assert list(read_table("t.csv", {"travel": "mm"})["travel"]) == [10]
