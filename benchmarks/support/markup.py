"""Tables in Markdown and LaTeX, in which users' text stays text."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

_MARKDOWN_SPECIAL = re.compile(r"[\\`*_\[\]<>|&$~]")
_LATEX = {
    **{special: f"\\{special}" for special in "#$%&_{}"},
    **{opener: f"{{{opener}}}" for opener in "[]*"},  # which a line's end would take for its own
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}
_MINUS = re.compile(r"(?:^|(?<=[ (]))-(?=\d)")


class Table(NamedTuple):
    """Plain text, with names in the first column. ``depths`` says how far each row is indented."""

    header: list[str]
    rows: list[list[str]]
    depths: list[int]

    def add(self, row: list[str], depth: int) -> None:
        self.rows.append(row)
        self.depths.append(depth)

    def indented(self, indent: str, escape: Callable[[str], str]) -> list[list[str]]:
        """Return the rows, with every cell escaped."""
        rows = []
        for row, depth in zip(self.rows, self.depths, strict=True):
            name, *figures = map(escape, row)
            rows.append([indent * depth + name, *figures])
        return rows


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table of cells that are Markdown already. Figures are aligned to the right."""
    alignments = ["---"] + ["--:"] * (len(header) - 1)
    lines = [header, alignments, *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def as_markdown(table: Table, caption: str) -> str:
    """Return a file that has the table, and its caption below it."""
    header = [_markdown_text(title) for title in table.header]
    body = markdown(header, table.indented("&emsp;", _markdown_text))
    return f"{body}\n\n{_markdown_text(caption)}\n"


def as_latex(table: Table, caption: str) -> str:
    """Return a ``tabular`` for ``booktabs``, with the caption as a comment above it.

    What a figure has in brackets goes below it in small print, so that the table fits a page.
    """
    lines = [
        f"% {_one_line(caption)}",
        r"% It needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        " & ".join(map(_latex_text, table.header)) + r" \\",
        r"\midrule",
    ]
    for name, *figures in table.indented(r"\quad ", _latex_text):
        cells = [_MINUS.sub("$-$", figure).partition(" (") for figure in figures]
        lines.append(" & ".join([name, *(value for value, _, _ in cells)]) + r" \\")
        brackets = [rf"{{\scriptsize ({rest}}}" if rest else "" for _, _, rest in cells]
        if any(brackets):
            lines.append(" & ".join(["", *brackets]) + r" \\[2pt]")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _markdown_text(text: str) -> str:
    return _MARKDOWN_SPECIAL.sub(r"\\\g<0>", _one_line(text))


def _latex_text(text: str) -> str:
    escaped = "".join(_LATEX.get(letter, letter) for letter in _one_line(text))
    apart = re.sub(r"([-,'])(?=\1)", r"\1{}", escaped)  # two of these would merge into one sign
    return f"{{}}{apart}" if apart.startswith("(") else apart  # which a rule would take as well


def _one_line(text: str) -> str:
    return " ".join(text.split())
