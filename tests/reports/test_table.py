import csv

from eend_flex.reports.table import Difference, Figure, Table
from eend_flex.scoring.bootstrap import Estimate

NAME = '=a_b & "c", 5% | $(x) \\input{y}'
TABLE = Table(
    "t",
    NAME,
    ["Set", "DER", "Gap"],
    [[NAME, Estimate(12.34, 10, 15), Difference(-1, -2, -0.5)], ["q", Figure(9), None]],
)


def test_csv_keeps_names_as_text_and_intervals_as_numbers():
    assert list(csv.reader(TABLE.csv().splitlines())) == [
        ["Set", "DER", "DER low", "DER high", "Gap", "Gap low", "Gap high"],
        [f"'{NAME}", "12.34", "10.00", "15.00", "-1.00", "-2.00", "-0.50"],
        ["q", "9.0", "", "", "", "", ""],
    ]


def test_latex_and_markdown_escape_names():
    assert r'=a\_b \& "c", 5\% \textbar{} \$(x) \textbackslash{}input\{y\} & 12.3 {[}10.0, 15.0{]}' in TABLE.latex()
    assert r'| =a_b & "c", 5% \| \$(x) \\input{y} | 12.3 [10.0, 15.0] | -1.0 [-2.0, -0.5]* |' in TABLE.markdown()
