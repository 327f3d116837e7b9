"""A table as Markdown, CSV and LaTeX. Names stay text in each."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from eend_flex.formats.files import write_text
from eend_flex.scoring.bootstrap import Estimate

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "×": r"$\times$"},
}


class Figure(NamedTuple):
    """A number that prints with a fixed count of decimals."""

    value: float
    decimals: int = 1


class Difference(Estimate):
    """Prints with signs, and a star when its interval excludes zero."""


Entry = str | int | Figure | Estimate | None


def _text(entry: Entry) -> str:
    if isinstance(entry, Estimate) and not entry.has_interval:
        return f"{entry.value:+.1f}" if isinstance(entry, Difference) else f"{entry.value:.1f}"
    if isinstance(entry, Difference):
        return f"{entry.value:+.1f} [{entry.low:+.1f}, {entry.high:+.1f}]" + "*" * (entry.low > 0 or entry.high < 0)
    if isinstance(entry, Estimate):
        return f"{entry.value:.1f} [{entry.low:.1f}, {entry.high:.1f}]"
    if isinstance(entry, Figure):
        return f"{entry.value:.{entry.decimals}f}"
    return "" if entry is None else " ".join(str(entry).split())


def markdown_text(text: str) -> str:
    return re.sub(r"[\\|`*<>$\[\]]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def _csv_fields(entry: Entry, interval: bool) -> list[str]:
    if isinstance(entry, Estimate):
        return ["" if math.isnan(value) else f"{value:.2f}" for value in entry]
    text = _text(entry)
    if isinstance(entry, str) and text.startswith(("=", "+", "-", "@")):
        text = f"'{text}"  # or a spreadsheet would take it for a formula
    return [text, "", ""] if interval else [text]


@dataclass
class Table:
    name: str  # of its files
    caption: str
    header: list[str]
    rows: list[list[Entry]]

    def _lines(self) -> list[list[Entry]]:
        return [list(self.header), *self.rows]

    def markdown(self) -> str:
        lines = [
            [markdown_text(_text(entry)) if isinstance(entry, str) else _text(entry) for entry in row]
            for row in self._lines()
        ]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |\n" for line in lines)
        return f"{markdown_text(self.caption)}\n\n{''.join(body)}"

    def csv(self) -> str:
        """A column of estimates becomes three: the value, then its interval."""
        intervals = [any(isinstance(entry, Estimate) for entry in column) for column in zip(*self.rows, strict=True)]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(
            _csv_fields(name + suffix, False)[0]
            for name, interval in zip(self.header, intervals, strict=True)
            for suffix in (("", " low", " high") if interval else ("",))
        )
        for row in self.rows:
            writer.writerow(field for pair in zip(row, intervals, strict=True) for field in _csv_fields(*pair))
        return text.getvalue()

    def _best(self) -> list[Estimate | None]:
        """Of each column that has several error rates, the lowest."""
        columns = [[entry for entry in column if type(entry) is Estimate] for column in zip(*self.rows, strict=True)]
        return [min(rates, key=lambda rate: rate.value) if rates[1:] else None for rates in columns]

    def latex(self, context: str = "") -> str:
        """Needs the booktabs package. ``context`` ends the caption."""

        def cell(entry: Entry, best: Estimate | None) -> str:
            value, space, rest = _latex_text(_text(entry)).partition(" ")
            is_best = best and type(entry) is Estimate and round(entry.value, 1) == round(best.value, 1)
            return (rf"\textbf{{{value}}}" if is_best else value) + space + rest

        best, label = self._best(), re.sub(r"[^A-Za-z0-9_.:-]", lambda sign: f"-{ord(sign[0]):x}", self.name)
        header, *rows = (" & ".join(map(cell, row, best)) + r" \\" for row in self._lines())
        caption = _latex_text(f"{self.caption} {context}".strip())
        lines = [r"\begin{table*}", r"\centering", rf"\caption{{{caption}}}", rf"\label{{tab:{label}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}", r"\toprule", header, r"\midrule", *rows]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", r"\end{table*}", ""])

    def save(self, folder: Path, context: str) -> None:
        write_text(folder / f"{self.name}.csv", self.csv())
        write_text(folder / f"{self.name}.tex", self.latex(context))
