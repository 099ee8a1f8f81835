"""What an object shows of itself: a few lines at the prompt, and a small table in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

from gravdb.display import cell

_WIDTH = 100
"""The most characters in a line of text."""
_NOTEBOOK_WIDTH = 400
_MOST_ROWS = 5
_MOST_COLUMNS = 24


@dataclass(frozen=True)
class Preview:
    """A title, facts by name, and rows that only a notebook shows. Empty facts are left out."""

    title: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    rows: Sequence[Mapping[str, Any]] = ()

    def text(self) -> str:
        lines = [self.title, *(f"  {name}: {value}" for name, value in self._stated_facts())]
        return "\n".join(_shortened(line, _WIDTH) for line in lines)

    def html(self) -> str:
        # The classes keep MathJax from reading users' text between dollar signs as TeX.
        parts = [f'<div class="tex2jax_ignore mathjax_ignore"><b>{_escaped(self.title)}</b>']
        parts.append("<table>")
        for name, value in self._stated_facts():
            shown = f'<td style="text-align: left">{_escaped(value)}</td>'
            parts.append(f"<tr><th>{_escaped(name)}</th>{shown}</tr>")
        parts.append("</table>")
        if self.rows:
            columns = list(self.rows[0])[:_MOST_COLUMNS]
            parts += ["<table>", _html_row("th", columns)]
            for row in self.rows[:_MOST_ROWS]:
                parts.append(_html_row("td", [row.get(name) for name in columns]))
            parts.append("</table>")
        return "\n".join([*parts, "</div>"])

    def _stated_facts(self) -> list[tuple[str, str]]:
        return [(name, cell(value)) for name, value in self.facts.items() if cell(value)]


class Previewed(ABC):
    """Gives a class its repr and its form in notebooks. A dataclass must say `repr=False`."""

    @abstractmethod
    def _preview(self) -> Preview:
        """The title and facts to show."""

    def __repr__(self) -> str:
        return self._preview().text()

    def _repr_html_(self) -> str:
        return self._preview().html()


def single_values(figures: Mapping[str, Any]) -> dict[str, Any]:
    """The figures of a summary that are neither lists nor objects."""
    return {name: value for name, value in figures.items() if not isinstance(value, list | dict)}


def _shortened(value: Any, width: int) -> str:
    text = cell(value)
    return text if len(text) <= width else text[: width - 1] + "…"


def _escaped(value: Any) -> str:
    return escape(_shortened(value, _NOTEBOOK_WIDTH))


def _html_row(tag: str, values: Sequence[Any]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_escaped(value)}</{tag}>" for value in values) + "</tr>"
