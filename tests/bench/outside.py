"""Problems from outside the method's families: our time over a direct solver's."""

import math
import statistics
from pathlib import Path

from . import entrants as e
from .cases import Race
from .races import LONGEST, Result, best, failure, over_direct, point, reached
from .report import FACTORED, Report, figure, power, size
from .runner import Runner, WorkerError
from .systems import System

_ANY_ANSWER = 0.1  # the error up to which a direct solver counts as having solved the system
_PATIENCE = 20  # times the direct solver's time, after which we count as having no answer
_SHORTEST = 5.0  # seconds that we get in any case
_OURS = "KaCG", "SymKaCD", "KaCG, 2 ranks"


def files(folder: Path) -> list[Race]:
    """A race for each file, in any format that the command reads."""
    paths = sorted(path for path in folder.resolve().iterdir() if path.is_file())
    return [
        Race(p.name, p.name, System("foreign.from_file", 0, 0, (str(p), p.stat().st_mtime_ns)))
        for p in paths
    ]


def table(runner: Runner, report: Report, races: list[Race]) -> None:
    report.columns("Problem", "Unknowns", "Direct", *_OURS)
    ratios: list[list[float]] = [[] for _ in _OURS]
    left_out = []
    for race in races:
        try:
            path, facts = runner.solved(race.system, race.attach)
        except WorkerError:
            left_out.append(race.title)
            continue
        shape, kind = facts["shape"], facts["kind"]
        serial, parallel = (_factored(runner, path, kind, race.error, n) for n in (1, 2))
        kacg = e.kacg(race.error, *race.attach)
        bare = e.symkacd("lsqr" if kind == "tall" else race.krylov, *race.attach)
        pairs = (
            (kacg, serial, 1),
            (None if kind == "wide" else bare, serial, 1),
            (kacg, parallel, 2),
        )
        cells = []
        for (entrant, direct, ranks), column in zip(pairs, ratios, strict=True):
            if entrant is None or direct is None:
                cells.append("")
                continue
            ours = best(runner, path, entrant, own_stop=True, ranks=ranks, **_goal(race, direct))
            cells.append(_cell(ours, direct))
            if direct["reached"]:
                column.append(over_direct(ours, direct))
                if column is ratios[0]:
                    report.plot(point(race, shape, ours, direct))
        report.row(race.title, size(shape), _direct(serial), *cells)
    for title, statistic in ("Median", statistics.median), ("Worst", max):
        report.row(f"**{title}**", "", "", *(_ratio(statistic(c)) if c else "" for c in ratios))
    if left_out:
        report.say("", f"No system with a known solution could be had from: {'; '.join(left_out)}.")


def _factored(runner: Runner, path: str, kind: str, error: float, ranks: int) -> Result | None:
    """The quickest direct solver that reaches the error, or else is about the most accurate."""
    entrant = e.direct(kind, ranks)
    found = best(runner, path, entrant, error=error, limit=LONGEST, ranks=ranks)
    if found and error < found["error"] <= _ANY_ANSWER:
        return best(runner, path, entrant, error=3 * found["error"], limit=LONGEST, ranks=ranks)
    return found


def _goal(race: Race, direct: Result) -> dict[str, float]:
    """We must be within the tolerance, or as right as the direct solver."""
    if not direct["reached"]:
        return {"error": race.error, "limit": _SHORTEST}
    limit = min(max(_PATIENCE * direct["seconds"], _SHORTEST), LONGEST)
    return {"error": max(race.error, direct["error"]), "limit": limit}


def _direct(result: Result | None) -> str:
    if not reached(result):
        return failure(result) if result else ""
    return f"{result['setting']} {figure(result['seconds'])} s, error {power(result['error'])}"


def _cell(ours: Result, direct: Result) -> str:
    if not ours["reached"]:
        return failure(ours)
    time = _ratio(over_direct(ours, direct)) if reached(direct) else f"{figure(ours['seconds'])} s"
    return f"{time}{f' {FACTORED}' * ours['factored']}, error {power(ours['error'])}"


def _ratio(value: float) -> str:
    return f"**{figure(value)}×**" if value < math.inf else "no answer"
