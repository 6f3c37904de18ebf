"""Runs the races of one table: KaCG by its own stop, and every peer at the best of its settings.

An iterative peer is stopped at its first iterate whose true error is small enough, which no
tolerance could better.
"""

import math
import signal
from dataclasses import asdict
from typing import Any

from .cases import Race
from .entrants import MODES, Entrant, kacg
from .report import FACTORED, Point, Report, figure, power, size
from .runner import Runner, WorkerError

Result = dict[str, Any]

LONGEST = 60.0  # seconds, for KaCG and for factorisations
ALLOWANCE = 0.03  # seconds added to a direct solver's time, since nobody notices less
_SHORTEST, _MOST_PATIENT = 1.0, 10.0  # seconds for an iterative peer, whatever the others took
_LARGE_PATIENCE = 2  # but a peer always gets this many times as long as the quickest entrant
_ALARMS = -signal.SIGALRM, 128 + signal.SIGALRM  # a worker's status, and mpiexec's


def prepare(runner: Runner, report: Report, races: list[Race]) -> None:
    for race in races:
        _solved(runner, race)


def _solved(runner: Runner, race: Race) -> tuple[str, dict[str, Any]] | None:
    """None if the system cannot be built here. The reference may use what KaCG is denied."""
    try:
        return runner.solved(race.system, race.attach or MODES)
    except WorkerError:
        return None


def table(runner: Runner, report: Report, races: list[Race]) -> None:
    peers = list(dict.fromkeys(peer.name for race in races for peer in race.peers))
    report.columns("Problem", "Unknowns", "Speed", "KaCG", *peers)
    known: dict[object, Result | None] = {}  # races on one system share the peers' results
    winners = []
    for race in races:
        if not (solved := _solved(runner, race)):
            report.row(race.title, "left out", *[""] * (2 + len(peers)))
            continue
        path, facts = solved
        entrant = kacg(race.error, *race.attach)
        ours = best(runner, path, entrant, error=race.error, limit=LONGEST, own_stop=True)
        error = max(race.error, ours["error"]) if ours["reached"] else race.error
        results: dict[str, Result | None] = {}
        for peer in race.peers:
            key = path, peer, peer.direct or error
            if key not in known:
                limit = _limit(runner, race, peer, [ours, *results.values()])
                known[key] = best(runner, path, peer, error=error, limit=limit)
            results[peer.name] = known[key]
        title = race.title + f" (to {power(race.error)})" * (race.error != Race.error)
        speed = _speed(ours, list(results.values()))
        cells = (_cell(results.get(peer)) for peer in peers)
        report.row(title, size(facts["shape"]), speed, _cell(ours, error=True), *cells)
        for result in filter(reached, results.values()):
            if result["direct"]:
                report.plot(point(race, facts["shape"], ours, result))
        chosen = [
            r["setting"] if p in ("Direct", "AMS or ADS") else f"{p} {r['setting']}"
            for p, r in results.items()
            if reached(r) and r["setting"]
        ]
        winners += [f"`{race.name}`: {'; '.join(chosen)}."] * bool(chosen)
    if winners:
        report.say("", f"Best settings. {' '.join(winners)}")


def best(runner: Runner, path: str, entrant: Entrant, **goal: Any) -> Result | None:
    """The quickest setting that arrives, or else the nearest. None if PETSc lacks the solver."""
    results: list[Result] = []
    while left := dict(list(entrant.settings.items())[len(results) :]):
        found, status = runner.stream(
            "timing.run", path, asdict(entrant) | {"settings": left}, **goal
        )
        if not found and not status:
            return None
        goal["limit"] = found[-1]["limit"] if found else goal["limit"]
        if status and len(found) < len(left):
            lost = {"reached": False, "factored": False, "error": math.inf}
            found.append(lost | {"late": status in _ALARMS, "seconds": goal["limit"]})
        for setting, result in zip(left, found, strict=False):
            runner.note(f"{entrant.name} {setting}: {result}")
            results.append(result | {"setting": setting, "direct": entrant.direct})
    return min(results, key=lambda r: (0, r["seconds"]) if r["reached"] else (1, r["error"]))


def reached(result: Result | None) -> bool:
    return bool(result and result["reached"])


def over_direct(ours: Result, direct: Result) -> float:
    return ours["seconds"] / (direct["seconds"] + ALLOWANCE) if ours["reached"] else math.inf


def point(race: Race, shape: list[int], ours: Result, direct: Result) -> Point:
    return Point(f"{race.title}; {size(shape)}", over_direct(ours, direct), ours["factored"])


def failure(result: Result) -> str:
    error = f", error {power(result['error'])}" if result["error"] < math.inf else ""
    return (f"> {figure(result['seconds'])} s" if result["late"] else "fails") + error


def _limit(runner: Runner, race: Race, peer: Entrant, before: list[Result | None]) -> float:
    if peer.direct:
        return LONGEST
    quickest = min((r["seconds"] for r in before if reached(r)), default=math.inf)
    most = _MOST_PATIENT if quickest == math.inf else max(_MOST_PATIENT, _LARGE_PATIENCE * quickest)
    return 0.5 if runner.small else min(max(race.patience * quickest, _SHORTEST), most)


def _cell(result: Result | None, error: bool = False) -> str:
    if result is None:
        return ""
    if not result["reached"]:
        return failure(result)
    iterations = f"{result['iterations']} it, " * (not result["direct"])
    cell = f"{figure(result['seconds'])} s, {iterations}{result['memory']:.0f} MB"
    return cell + f", error {power(result['error'])}" * error + f" {FACTORED}" * result["factored"]


def _speed(ours: Result, peers: list[Result | None]) -> str:
    """The quickest peer's time over ours. One that was stopped gives a bound."""
    times = [(r["seconds"], not r["reached"]) for r in peers if r and (r["reached"] or r["late"])]
    if not (ours["reached"] and times):
        return ""
    seconds, stopped = min(times)
    speed = f"**{'> ' * stopped}{figure(seconds / ours['seconds'])}×**"
    return speed + f" {FACTORED}" * ours["factored"]
