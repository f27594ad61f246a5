"""Prints tables and prose that fit 80 columns, with users' text never read as markup."""

from collections.abc import Iterable, Sequence
from typing import IO

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table
from rich.text import Text

from causalreg_cli.report.formats import printable

WIDTH = 80
_ONE_LINE_HEADER, _HEADER_WIDTH, _GAP = 10, 13, 2
# A line under the header and nothing else, in ASCII so that every stream shows the same table.
_RULE = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)


class Screen:
    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self._console = Console(file=stream, markup=False, emoji=False, highlight=False)
        # In a narrower window, wrapped lines are better than numbers that are cut short.
        self._console.width = max(self._console.width, WIDTH) if stream.isatty() else WIDTH

    def _text(self, text: str, style: str = "") -> Text:
        """Escapes what the stream cannot carry before the layout is measured."""
        encoding = self._console.encoding
        return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding), style)

    def _show(self, renderable: Text | Table, width: int | None = None) -> None:
        with self._console.capture() as captured:
            self._console.print(renderable, width=width)
        self._stream.writelines(line.rstrip() + "\n" for line in captured.get().split("\n")[:-1])

    def heading(self, text: str) -> None:
        self._show(self._text(text, "bold"), WIDTH)

    def line(self, text: str = "") -> None:
        self._show(self._text(text), WIDTH)

    def paragraphs(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.line()
            self.line(text)

    def facts(self, facts: Iterable[tuple[str, str]]) -> None:
        grid = Table.grid(padding=(0, 2))
        grid.add_column(no_wrap=True)
        grid.add_column(overflow="fold")
        for label, text in facts:
            grid.add_row(self._text(f"  {label}"), self._text(text))
        self._show(grid, WIDTH)

    def table(
        self,
        title: str,
        headers: Sequence[str],
        rows: Sequence[Sequence[str]],
        names_first: bool = True,
        marked: int | None = None,
    ) -> None:
        """Names and headers wrap. Every other column is as wide as its widest number."""
        table = Table(box=_RULE, show_edge=False, padding=(0, 0, 0, 1))
        for index, header in enumerate(headers):
            if index == 0 and names_first:
                table.add_column(self._text(header), overflow="fold")
                continue
            width = self._width(header, (row[index] for row in rows))
            justify: JustifyMethod = "right" if index else "left"
            table.add_column(self._text(header), justify=justify, width=width, overflow="fold")
        for index, row in enumerate(rows):
            table.add_row(*map(self._text, row), style="bold" if index == marked else None)
        self.line()
        self.heading(title)
        self._show(table)

    def columns(
        self, title: str, first: tuple[str, list[str]], columns: list[tuple[str, list[str]]]
    ) -> None:
        """Headed columns of numbers, in as many tables as it takes. Each starts with `first`."""
        groups: list[list[tuple[str, list[str]]]] = []
        room = 0
        for column in columns:
            width = self._width(*column) + _GAP
            if width > room:
                groups.append([first])
                room = self._console.width - self._width(*first) - _GAP
            groups[-1].append(column)
            room -= width
        for index, group in enumerate(groups):
            headers, cells = zip(*group, strict=True)
            rows = list(zip(*cells, strict=True))
            self.table(title + ", continued" * (index > 0), headers, rows, names_first=False)

    def _width(self, header: str, cells: Iterable[str]) -> int:
        text = self._text(header)
        words = text.plain.split() if text.cell_len > _ONE_LINE_HEADER else [text.plain]
        return max(*map(len, cells), min(max(map(cell_len, words), default=0), _HEADER_WIDTH))
