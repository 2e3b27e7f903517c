"""`review.csv` as the viewer writes it, and as spreadsheets save it."""

import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import imaging
from imaging import InputError
from imaging.inference.review.verdicts import Anchor, Verdict
from imaging.io.review_files import ReviewFile, read_review, write_review

HEADER = "verdict,note,start_time,end_time,top_m,bottom_m,latitude_deg,longitude_deg\n"
ROW = "rejected,a wake,2026-05-01T06:00:20Z,2026-05-01T06:00:59Z,6.5,71,57.500012,-11.000275\n"
ANCHOR = Anchor(
    57.500012, -11.000275, None, None, None, 6.5, 71, "2026-05-01T06:00:20Z", "2026-05-01T06:00:59Z"
)
CLEAN = HEADER + ROW


def read(folder, text, encoding="utf-8"):
    (folder / "review.csv").write_bytes(text.encode(encoding))
    return read_review(folder)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (
            f"Review of line 7\n\n{HEADER.upper()}\n{ROW.replace('rejected', ' Reject ')},,,\n",
            "utf-8",
        ),
        (CLEAN.replace("T06:00:20Z", " 6:00:20").replace("T06:00:59Z", " 06:00"), "utf-8"),
        (CLEAN.replace("T06:00:20Z", "T08:00:20+02:00").replace("2026-05-01", "2026/5/1"), "utf-8"),
    ],
    ids=["excel", "unicode text", "semicolons", "title and case", "seconds lost", "another zone"],
)
def test_it_is_read_as_people_save_it(text, encoding, tmp_path):
    (own,) = read(tmp_path, text, encoding).verdicts
    assert replace(own, row=0) == Verdict(ANCHOR, "rejected", note="a wake")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (ROW.replace("rejected", "rejcted"), "Did you mean 'rejected'"),
        (ROW.replace("57.500012", "57500012"), "must lie from -90 to 90"),
        (ROW.replace("57.500012", "north"), "not a number"),
        (ROW.replace("2026-05-01T06:00:20Z", "01/05/2026 06:00"), "year first"),
        (ROW.replace("T06:00:20Z", " 6:00:20 PM"), "hours to 24"),
        (ROW.replace("06:00:20", "07:00:20"), "later than"),
        (ROW.replace("6.5", "80"), "lies below"),
        (ROW.replace("a wake", "#NAME?"), "spreadsheet's error"),
        (ROW.replace("a wake", "a wake, perhaps"), "more cells"),
        (ROW[:70], "needs both"),
    ],
)
def test_a_damaged_row_is_named_before_any_search(row, cause, tmp_path):
    (tmp_path / "review.csv").write_text(CLEAN + row)
    with pytest.raises(InputError, match=rf"review\.csv, row 3: .*{re.escape(cause)}"):
        imaging.find("not even looked for", tmp_path, overwrite=True)
    assert (tmp_path / "review.csv").read_text() == CLEAN + row


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,accepted,1,2\n", "row 2: is the only one whose 'merge' is 'a'"),
        ("a,accepted,1,2\na,rejected,1,3\n", "row 3: is merged with a row that has another"),
        (",,1,2\n" * 5001, "limit of 5,000 rows"),
    ],
    ids=["alone", "at odds", "too many"],
)
def test_rows_must_make_sense_together(rows, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"merge,verdict,lat,lon\n{rows}")


def test_a_header_alone_says_nothing_and_a_link_is_not_followed(tmp_path):
    assert read(tmp_path, HEADER).verdicts == ()
    (tmp_path / "review.csv").rename(tmp_path / "other.csv")
    (tmp_path / "review.csv").symlink_to(tmp_path / "other.csv")
    with pytest.raises(InputError, match="is a link"):
        read_review(tmp_path)


def test_the_users_own_columns_and_remarks_are_written_back(tmp_path):
    text = f"sep=,\nLine 7\n{HEADER[:-1]},by,offset\n# ask the pilot\n{ROW[:-1]},Åse,-2.5\n"
    before = read(tmp_path, text.replace(",", ";"))
    write_review(tmp_path, before, [Verdict(ANCHOR, label="fish"), *before.verdicts])
    after = read_review(tmp_path)
    assert after.unread.remarks == [["Line 7"], ["# ask the pilot"]]
    assert after.unread.headings == ["by", "offset"]
    assert list(after.unread.cells.values()) == [["", ""], ["Åse", "-2.5"]]


NOTES = st.text(st.sampled_from("ab1 ,;\"'=+-@#!?<ø|.\\NA/"), max_size=12)


@given(st.lists(NOTES.map(lambda own: " ".join(own.split())), min_size=1, max_size=4))
def test_any_note_comes_back_and_is_no_formula(tmp_path_factory, notes):
    folder = tmp_path_factory.mktemp("notes")
    notes += ["#N/A", "'=1", "-3"]
    write_review(folder, ReviewFile(), [Verdict(ANCHOR, note=note) for note in notes])
    assert [own.note for own in read_review(folder).verdicts] == notes
    assert not re.search(r'^,{5}"?[=+\-@]', (folder / "review.csv").read_text("utf-8"), re.M)


def test_a_heading_that_is_nearly_one_of_its_own_is_warned_of(tmp_path):
    with pytest.warns(imaging.PlumesonarWarning, match="'end_tme' is not read. Did you mean"):
        read(tmp_path, CLEAN.replace("end_time", "end_tme"))
