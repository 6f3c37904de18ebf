"""A table's Markdown: printed and saved line by line, and copied into the docs on request."""

import json
import math
import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

FACTORED = "†"
"""Marks a figure for which KaCG or SymKaCD made a sparse factor of the whole matrix."""


class Point(NamedTuple):
    """KaCG's time over the direct solver's. It is infinite if KaCG has no answer."""

    title: str
    ratio: float
    factored: bool


class Report:
    def __init__(self, folder: Path, name: str) -> None:
        self.folder, self._name = folder, name
        self._lines: list[str] = []
        self._points: list[Point] = []
        folder.mkdir(parents=True, exist_ok=True)
        print(f"\n### {name}", flush=True)

    def say(self, *lines: str) -> None:
        print(*lines, sep="\n", flush=True)
        self._lines += lines
        (self.folder / f"{self._name}.md").write_text("\n".join(self._lines).strip() + "\n")

    def columns(self, *titles: Any) -> None:
        self.say("")
        self.row(*titles)
        self.row(*["---"] * len(titles))

    def row(self, *cells: Any) -> None:
        self.say(f"| {' | '.join(map(str, cells))} |")

    def plot(self, point: Point) -> None:
        self._points.append(point)
        (self.folder / f"{self._name}.json").write_text(json.dumps(self._points))


def points(folder: Path, names: Iterable[str]) -> list[Point]:
    """Those that these tables saved when they last ran."""
    paths = (folder / f"{name}.json" for name in names)
    return [Point(*each) for p in paths if p.exists() for each in json.loads(p.read_text())]


def publish(folder: Path, names: Iterable[str], page: Path) -> None:
    """Put each saved table between its markers in the page, and the pictures beside the page."""
    text = page.read_text()
    for name in names:
        if not (saved := folder / f"{name}.md").exists():
            continue
        opening, closing = f"<!-- bench {name} -->", "<!-- end -->"
        if place := re.search(f"{opening}(.*?){closing}", text, re.DOTALL):
            text = f"{text[: place.start(1)]}\n\n{saved.read_text()}\n{text[place.end(1) :]}"
        else:
            print(f"{saved} is left out: {page} has no lines {opening} and {closing}")
    page.write_text(text)
    for picture in folder.glob("*.png"):
        shutil.copy(picture, page.parent / "pictures")


def figure(value: float) -> str:
    """Two significant digits, and no exponent."""
    if not abs(value) < 9.95:
        return f"{value:.0f}"
    return f"{value:.{1 - math.floor(math.log10(abs(value) or 1))}f}"


def count(number: int) -> str:
    if number >= 10**6:
        return f"{number / 1e6:.1f}M"
    return f"{number / 1e3:.0f}k" if number >= 10**4 else str(number)


def size(shape: list[int]) -> str:
    return " × ".join(map(count, dict.fromkeys(shape)))


def power(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")
