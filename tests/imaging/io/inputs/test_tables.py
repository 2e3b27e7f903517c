import pytest
from hypothesis import given
from hypothesis import strategies as st

from imaging import InputError
from imaging.io.csv_export import csv_bytes
from imaging.io.inputs.columns import Column
from imaging.io.inputs.tables import parse_table


def column(text):
    return parse_table("t.csv", text, {"a": Column("a")}, [["a"]]).numbers("a").tolist()


@given(
    values=st.lists(st.floats(-1e7, 1e7).map(lambda x: round(x, 2)), min_size=1, max_size=8),
    style=st.sampled_from(
        [(",", ".", ""), (",", ".", ","), (";", ",", "."), ("\t", ",", " "), (";", ".", "'")]
    ),
    second_column=st.booleans(),
)
def test_any_locale_gives_the_same_numbers(values, style, second_column):
    delimiter, decimal, grouping = style
    cells = [f"{value:_.2f}".replace(".", decimal).replace("_", grouping) for value in values]
    rest = f"{delimiter}b" * second_column
    lines = ["A title", "", f"A{rest}", *(f'"{cell}"{rest}' for cell in cells)]
    assert column("\n".join(lines)) == values


def test_one_column_with_decimal_commas():
    assert column("a\n1,5\n-2,25\n") == [1.5, -2.25]


@pytest.mark.parametrize("text", ['a,b\n"1,250",1\n', "a;b\n1.250;1\n", "a;b\n1,5;1\n2.5;1\n"])
def test_ambiguous_or_mixed_marks_are_refused(text):
    with pytest.raises(InputError, match="row"):
        column(text)


def test_formulas_stay_text_and_numbers_stay_numbers():
    assert csv_bytes([["=1+1", " @x", "-cmd", -1.5, None]]) == b"'=1+1,' @x,'-cmd,-1.5,\r\n"
