"""Runs the races of one table. Every peer appears at the best of its settings."""

import math
import signal
from dataclasses import asdict
from typing import Any

from .cases import TABLES, Race
from .entrants import Entrant, kacg
from .runner import Runner, count, figure, heading, power, row

Result = dict[str, Any]

_LONGEST = 60.0  # seconds, for KaCG and for factorisations
_SHORTEST, _MOST_PATIENT = (
    2.0,
    20.0,
)  # seconds that an iterative peer gets, whatever the others took


def table(runner: Runner, name: str, races: list[Race]) -> None:
    peers = list(dict.fromkeys(peer.name for race in TABLES[name] for peer in race.peers))
    columns = ["Problem", "Unknowns", "Speed", "KaCG", *peers, "KaCG's own stop"]
    heading(name.capitalize(), columns)
    known: dict[object, Result | None] = {}  # races on one system share the peers' results
    winners = []
    for race in races:
        path, shape = runner.solved(race.system, race.attach)
        entrant = kacg(*race.attach)
        ours = best(runner, path, entrant, error=race.error, limit=_LONGEST)
        own = best(runner, path, entrant, error=race.error, limit=_LONGEST, own_stop=True)
        results: dict[str, Result | None] = {}
        for peer in race.peers:
            if (path, peer) not in known:
                limit = _limit(runner, race, peer, [ours, *results.values()])
                known[path, peer] = best(runner, path, peer, error=race.error, limit=limit)
            results[peer.name] = known[path, peer]
        title = race.title + f" (to {power(race.error)})" * (race.error != Race.error)
        size = " × ".join(map(count, dict.fromkeys(shape)))
        cells = [_cell(results.get(peer)) for peer in peers]
        row([title, size, _speed(ours, list(results.values())), _cell(ours), *cells, _own(own)])
        chosen = [
            r["setting"] if p in ("Direct", "AMS or ADS") else f"{p} {r['setting']}"
            for p, r in results.items()
            if _reached(r) and r["setting"]
        ]
        winners += [f"`{race.name}`: {'; '.join(chosen)}."] * bool(chosen)
    if winners:
        print("\nBest settings.", *winners, flush=True)


def _limit(runner: Runner, race: Race, peer: Entrant, before: list[Result | None]) -> float:
    if peer.direct:
        return _LONGEST
    quickest = min((r["seconds"] for r in before if _reached(r)), default=math.inf)
    return 0.5 if runner.small else min(max(race.patience * quickest, _SHORTEST), _MOST_PATIENT)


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
            late = status == -signal.SIGALRM
            found.append(
                {"reached": False, "late": late, "seconds": goal["limit"], "error": math.inf}
            )
        for setting, result in zip(left, found, strict=False):
            runner.note(f"{entrant.name} {setting}: {result}")
            results.append(result | {"setting": setting, "direct": entrant.direct})
    return min(results, key=lambda r: (0, r["seconds"]) if r["reached"] else (1, r["error"]))


def _reached(result: Result | None) -> bool:
    return bool(result and result["reached"])


def _cell(result: Result | None) -> str:
    if result is None:
        return ""
    if not result["reached"]:
        error = f", error {power(result['error'])}" if result["error"] < math.inf else ""
        return (f"> {figure(result['seconds'])} s" if result["late"] else "fails") + error
    iterations = f"{result['iterations']} it, " * (not result["direct"])
    return f"{figure(result['seconds'])} s, {iterations}{result['memory']:.0f} MB"


def _own(result: Result | None) -> str:
    if not (result and result["reached"]):
        return "fails"
    return (
        f"{figure(result['seconds'])} s, {result['iterations']} it, error {power(result['error'])}"
    )


def _speed(ours: Result | None, peers: list[Result | None]) -> str:
    """The quickest peer's time over ours. One that was stopped gives a bound."""
    times = [(r["seconds"], not r["reached"]) for r in peers if r and (r["reached"] or r["late"])]
    if not (ours and ours["reached"] and times):
        return ""
    seconds, stopped = min(times)
    return f"**{'> ' * stopped}{figure(seconds / ours['seconds'])}×**"
