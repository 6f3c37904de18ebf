"""The choice among the remedies, which is a pure function."""

import math

import pytest

from kakz_petsc.build import Remedy, Work, choose
from kakz_petsc.cost import FREE, Forecast, Prices
from kakz_petsc.support.options import Settings

pytestmark = pytest.mark.serial

UNIT = 100 * FREE


@pytest.mark.parametrize(
    "spent, ahead, gap, search, factor, expected",
    [
        (1, 2, False, math.inf, 4, None),  # nothing is paid for yet
        (2, 3, False, math.inf, 4, Remedy.FACTOR),
        (9, 0, False, math.inf, 1, None),  # a healthy iteration gets no factor
        (10, 10, False, 3, 4, Remedy.SEARCH),
        (10, 10, False, 5, 4, Remedy.FACTOR),
        (0, 10, True, 5, 1, Remedy.SEARCH),  # a gap means a search
        (1, 100, False, 5, math.inf, None),  # a doubtful search gets only a share of what is spent
    ],
)
def test_the_cheaper_remedy_is_bought_once_it_is_paid_for(
    spent, ahead, gap, search, factor, expected
):
    forecast = Forecast("", ahead=ahead * UNIT, search_saves=gap * ahead * UNIT, has_gap=gap)
    prices = Prices(search=search * UNIT, factor=factor * UNIT)
    assert choose(forecast, Work(spent * UNIT), prices, Settings()) is expected


def test_detect_searches_at_any_price():
    prices = Prices(search=1e6 * UNIT, factor=0)
    assert (
        choose(Forecast("", ahead=UNIT), Work(), prices, Settings(kernel="detect")) is Remedy.SEARCH
    )
