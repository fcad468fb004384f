"""Writes the examples' simulated data, with an edge only in the bars and in four funds. Usage: generate.py [FOLDER]."""

import csv
import math
import operator
import random
import sys
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path


def weekdays(start: date, count: int) -> Iterator[date]:
    day = start
    while count:
        if day.weekday() < 5:
            yield day
            count -= 1
        day += timedelta(days=1)


def prices(rng: random.Random) -> Iterator[list[object]]:
    """A random walk with clustered volatility, and volume that rises with it."""
    yield ["Date", "Close", "Volume"]
    close, variance = 100.0, 1e-4
    for day in weekdays(date(2018, 1, 1), 1500):
        change = rng.gauss(0, math.sqrt(variance))
        close *= 1 + change
        variance = 2e-6 + 0.08 * change**2 + 0.9 * variance
        yield [day, f"{close:.2f}", round(1e8 * math.sqrt(variance) * rng.lognormvariate(0, 0.3))]


def backtests(rng: random.Random) -> Iterator[list[object]]:
    """An index, and strategies that follow it with noise of their own."""
    yield ["date", "market", *(f"strategy_{number}" for number in range(1, 31))]
    for day in weekdays(date(2023, 1, 2), 300):
        market = rng.gauss(0, 0.01)
        yield [day, f"{market:.4f}", *(f"{market + rng.gauss(0, 0.006):.4f}" for _ in range(30))]


def stocks(rng: random.Random) -> Iterator[list[object]]:
    """Twelve stocks that follow a market, of which some list late and some are delisted."""
    yield ["date", "ticker", "close", "volume"]
    lives = [range(500)] * 8 + [range(320), range(410), range(120, 500), range(260, 500)]
    closes = {f"S{number:02}": 50.0 for number in range(1, len(lives) + 1)}
    for row, day in enumerate(weekdays(date(2022, 1, 3), 500)):
        market = rng.gauss(0, 0.01)
        for ticker, life in zip(closes, lives, strict=True):
            closes[ticker] *= 1 + market + rng.gauss(0, 0.015)
            if row in life:
                yield [day, ticker, f"{closes[ticker]:.2f}", round(1000 * rng.lognormvariate(0, 0.4))]


def bars(rng: random.Random) -> Iterator[list[object]]:
    """Sixteen stocks in four sectors. Each gives back a part of the last day's move against its sector."""
    yield ["date", "ticker", "sector", "open", "high", "low", "close", "volume"]
    sectors = ["Energy", "Health", "Retail", "Software"]
    closes = [50.0] * 16
    own_moves = [0.0] * 16
    for day in weekdays(date(2023, 1, 2), 260):
        market = rng.gauss(0, 0.008)
        moves = [market + rng.gauss(0, 0.006) for _ in sectors]
        for stock, last in enumerate(closes):
            own_moves[stock] = -0.15 * own_moves[stock] + rng.gauss(0, 0.015)
            start = last * (1 + rng.gauss(0, 0.004))
            close = closes[stock] = last * (1 + moves[stock % 4] + own_moves[stock])
            high = max(start, close) * (1 + rng.expovariate(200))
            low = min(start, close) * (1 - rng.expovariate(200))
            cells = [f"{price:.2f}" for price in (start, high, low, close)]
            yield [day, f"S{stock + 1:02}", sectors[stock % 4], *cells, round(1000 * rng.lognormvariate(0, 0.4))]


def funds(rng: random.Random) -> Iterator[list[object]]:
    """Three factors, and funds that follow them. A third start late. Of the four with alpha, two are one idea."""
    names = [f"skilled_{number}" for number in range(1, 5)] + [f"fund_{number}" for number in range(1, 37)]
    yield ["month", "market", "size", "value", *names]
    betas = [[rng.uniform(0.3, 1.3), rng.uniform(-0.2, 0.8), rng.uniform(-0.2, 0.8)] for _ in names]
    starts = [rng.randrange(24, 150) if number % 3 == 2 else 0 for number in range(len(names))]
    for month in range(240):
        factors = [rng.gauss(0.008, 0.04), rng.gauss(0.004, 0.025), rng.gauss(0.004, 0.025)]
        own = [rng.gauss(0.006 if name.startswith("skilled") else 0, 0.012) for name in names]
        own[1] = own[0] + rng.gauss(0, 0.004)
        returns = [sum(map(operator.mul, beta, factors)) + noise for beta, noise in zip(betas, own, strict=True)]
        cells = [f"{value:.4f}" if month >= start else "" for value, start in zip(returns, starts, strict=True)]
        yield [f"{2004 + month // 12}-{month % 12 + 1:02}", *(f"{value:.4f}" for value in factors), *cells]


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for table in (prices, backtests, stocks, bars, funds):
        with (folder / f"{table.__name__}.csv").open("w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(table(random.Random(1)))


if __name__ == "__main__":
    main()
