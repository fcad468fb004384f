"""Breeds trading formulas with DEAP's genetic programming, against a daemon that keeps its held-out rows to itself.

Every formula is posted, so every trial counts. Its fitness is the corrected t on the training rows.
"""

import argparse
import hashlib
import os
import random
from collections.abc import Iterator, Sequence
from typing import Any

import realitycheck as rc
from deap import base, creator, gp, tools

OPERATORS = ("+", "-", "*", "/")
WINDOW_FUNCTIONS = ("return", "diff", "mean", "std", "slope", "residual", "ts_rank", "max", "min")
WINDOWS = (2, 5, 20, 60)
DEEPEST = 5
PENALTY_PER_NODE = 0.02
"""Taken off a formula's t, so that the shorter of two equals wins."""
UNFIT = -100.0
"""The fitness of a formula that is refused, never trades, or only repeats another."""

creator.create("Fitness", base.Fitness, weights=(1.0,))
creator.create("Formula", gp.PrimitiveTree, fitness=creator.Fitness)
Formula = Any


def language(columns: Sequence[str]) -> gp.PrimitiveSet:
    """Each primitive is named by the template that writes it. Only the daemon evaluates the formulas."""
    primitives = gp.PrimitiveSet("formula", 0)
    for operator in OPERATORS:
        primitives.addPrimitive(None, 2, name=f"({{}} {operator} {{}})")
    for function in WINDOW_FUNCTIONS:
        for rows in WINDOWS:
            primitives.addPrimitive(None, 1, name=f"{function}({{}}, {rows})")
    primitives.addPrimitive(None, 1, name="(-{})")
    for column in columns:
        primitives.addTerminal(column, name=f"`{column}`")
    return primitives


def text_of(formula: Formula) -> str:
    def next_term(nodes: Iterator[gp.Primitive | gp.Terminal]) -> str:
        node = next(nodes)
        return str(node.name.format(*(next_term(nodes) for _ in range(node.arity))) if node.arity else node.name)

    return next_term(iter(formula))


def id_of(formula: Formula) -> str:
    """The same in every run, so that a formula which is bred twice is one trial."""
    return "gp_" + hashlib.sha256(text_of(formula).encode()).hexdigest()[:12]


class Judge:
    """Gives formulas their fitness, and posts those that the search lacks."""

    def __init__(self, client: rc.Client) -> None:
        self.client = client
        self.results = {row["id"]: row for row in client.models().to_pylist()}

    def __call__(self, formulas: Sequence[Formula]) -> None:
        new = {id_of(formula): text_of(formula) for formula in formulas if id_of(formula) not in self.results}
        if new:
            receipt = self.client.add_models([{"id": id_, "signal": text} for id_, text in new.items()], partial=True)
            if len(receipt["rejected"]) == len(new) and not self.results:
                raise SystemExit(f"every formula was refused: {receipt['rejected'][0]['error']}")
            self.results |= {row["id"]: row for row in receipt["results"]}
        for formula in formulas:
            row = self.results.get(id_of(formula))
            is_fit = row is not None and row["training_t"] is not None and not (row["flat"] or row["duplicate_of"])
            formula.fitness.values = (row["training_t"] - PENALTY_PER_NODE * len(formula) if row and is_fit else UNFIT,)


def offspring(parents: Sequence[Formula], primitives: gp.PrimitiveSet) -> Iterator[Formula]:
    """Children of pairs that won their tournaments, crossed and now and then mutated."""
    toolbox = base.Toolbox()
    toolbox.register("branch", gp.genFull, min_=1, max_=2)
    while True:
        for child in gp.cxOnePoint(*map(toolbox.clone, tools.selTournament(parents, 2, tournsize=3))):
            if random.random() < 0.3:
                gp.mutUniform(child, toolbox.branch, primitives)
            if child.height <= DEEPEST:
                yield child


def mine(client: rc.Client, columns: Sequence[str], generations: int, size: int) -> None:
    primitives = language(columns)
    judge = Judge(client)
    population = [creator.Formula(gp.genHalfAndHalf(primitives, 1, 3)) for _ in range(size)]
    for generation in range(1, generations + 1):
        judge(population)
        best = tools.selBest(population, 1)[0]
        fitness = best.fitness.values[0]
        print(f"generation {generation}: {len(judge.results)} trials; fitness {fitness:.2f}, {text_of(best)}")
        children = offspring(population, primitives)
        population = [best, *(next(children) for _ in range(size - 1))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="+", help="the columns that formulas may read")
    parser.add_argument("--url", help="the daemon's; by default $REALITYCHECK_URL, or the usual one on loopback")
    parser.add_argument("--search", help="needed if the daemon has several")
    parser.add_argument("--generations", type=int, default=10)
    parser.add_argument("--size", type=int, default=100, choices=range(2, 1001), metavar="2..1000")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    token = os.environ.get("REALITYCHECK_MINER_TOKEN") or parser.error("set REALITYCHECK_MINER_TOKEN")
    random.seed(options.seed)
    try:
        mine(rc.Client(options.url, options.search, token), options.columns, options.generations, options.size)
    except rc.RealityCheckError as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    main()
