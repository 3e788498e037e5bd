import io

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from ansmon.base.errors import UsageError
from ansmon.base.tables import parse_table, write_table

COLUMNS = {"period_s": ["period"], "lon": ["longitude"], "name": []}


def table(text):
    return parse_table(text, "t.csv", COLUMNS, ["period_s", "lon"])


@pytest.mark.parametrize(
    "text",
    [
        "period_s,lon\n1.25,-10.5\n20,7",
        "sep=;\nPeriod (s);LONGITUDE\n1,25;349,5\n;\n2e1;7°\n",
        'My "title\n\nperiod,other,lon,\n"1,25","a\nb","−10,5"\n# note\n+20, x ,7,,\n',
        "#  lon   period\n -10.5 \t1.25\n7  20 \n",
        "period\tlon\n1.250\t-10.500\nperiod\tlon\n20\t7\n",
        "period;lon\n1,250;-10,500\n20;7\n",
    ],
)
def test_any_usual_dialect_gives_the_same_numbers(text):
    assert table(text).numbers("period_s").tolist() == [1.25, 20]
    assert table(text).longitudes_deg("lon").tolist() == [-10.5, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,lon\n1,25,7,5\n", "line 2: 4 cells under a header of 2.*semicolons"),
        ("period;lon\n1.5;7\n2,5;7\n", "line 3.*ambiguous"),
        ('period,lon\n"1,250",7.5\n', "line 2.*ambiguous"),
        ("period;lon\n1.250;7,5\n", "line 2.*ambiguous"),
        ('period,lon,name\n1,7,"Hut\n2,8,Bay\n', "quotation mark is not closed"),
        ("title\nperiod,lon\n\n1_0,7\n", "line 4: period_s is '1_0', not a plain number"),
        ("period,lon\n1e999,7\n", "not a plain number"),
        ("period,lon\n-1,7\n", "outside 0 to inf"),
        ("period,lon\nNaN,7\n", "period_s is empty"),
        ("period,period_s,lon\n1,1,7\n", "both mean period_s"),
        ("period,x\n1,7\n", "has no column lon"),
        ("period,lon\n", "no rows"),
    ],
)
def test_an_ambiguous_or_wrong_table_is_refused_with_the_cause(text, message):
    with pytest.raises(UsageError, match=message):
        table(text).numbers("period_s", 0)


def test_rows_that_are_not_chosen_still_show_the_decimal_mark():
    def named(batch):
        return [row for row, name in enumerate(batch.texts("name")) if name]

    text = "period;lon;name\n1.250;7;a\n" + "1;7\n" * 2000 + "2;7,5\n"
    chosen = parse_table([text], "t.csv", COLUMNS, ["lon"], named)
    assert chosen.lines == [2]
    with pytest.raises(UsageError, match="ambiguous"):
        chosen.numbers("period_s")


def test_blank_cells_are_allowed_on_request():
    values = table("lon,period\n7,n/a\n7\n7,3\n").numbers("period_s", blank=True)
    np.testing.assert_array_equal(values, [np.nan, np.nan, 3])


@given(st.sampled_from(",;\t "), st.text('019.,;-e"# \t\n|a', max_size=40))
@example(",", '"' + "1" * 200_000)
def test_any_text_gives_finite_numbers_or_a_clear_error(delimiter, body):
    try:
        assert np.isfinite(table(f"period{delimiter}lon\n{body}").numbers("lon")).all()
    except UsageError as error:
        assert str(error).startswith("t.csv")


def test_written_tables_follow_the_export_conventions():
    file = io.StringIO()
    columns = {
        "name": np.array(["=1+1", "a,b", "@x"]),
        "lon": np.array([-122.123456, np.nan, np.inf]),
        "snr": np.float32([0.1, 2, 3]),
        "windows": np.array([-1, 0, 2]),
        "accepted": np.array([True, False, True]),
    }
    write_table(columns, file)
    assert file.getvalue().splitlines() == [
        "name,lon,snr,windows,accepted",
        "'=1+1,-122.123456,0.1,-1,true",
        '"a,b",,2,0,false',
        "'@x,,3,2,true",
    ]


def test_a_spreadsheet_error_is_not_a_comment():
    with pytest.raises(UsageError, match="line 3"):
        table("period,lon\n5,7\n#DIV/0!,8\n").numbers("period_s")
