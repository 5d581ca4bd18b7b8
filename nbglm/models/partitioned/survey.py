"""Learn from all the partitions what expressions need to know, so that each can be evaluated alone.

Levels come from a specimen: a few real rows that between them hold every level. Evaluating on it
leaves a memory, as any fit does, and a partition is then new data to that memory.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from nbglm._limits import limits
from nbglm.core.arrays import Floats, Ints
from nbglm.core.bases import HIGHEST_DEGREE
from nbglm.errors import DataError
from nbglm.formula.calls import FUNCTIONS, Arguments
from nbglm.formula.data import Dataset
from nbglm.formula.evaluator import Evaluator
from nbglm.formula.groups import crossed
from nbglm.formula.scope import Memory
from nbglm.formula.syntax import Call, Chain, Index, Name, Node, names_in, walk
from nbglm.formula.values import Columns, Factor, Value, as_keys, as_numbers, to_python
from nbglm.models.partitioned.pooling import POOLING, Sample, not_by_partition
from nbglm.models.partitioned.source import Source, concatenated

_FIRST_ROWS = 200
_MAKE_LEVELS = {"factor", "ordered", "as.factor", "as.ordered", "droplevels", "addNA", "relevel"}
_MAKE_LEVELS |= {"interaction", "C", "levels", "nlevels"}
_BY_GROUP = ("ave", "reorder")


@dataclass(frozen=True, eq=False)
class Survey:
    """A specimen of some columns, and the states that pooling functions have on all the data."""

    source: Source
    names: Collection[str]
    env: Mapping[str, Any] | None
    specimen: pd.DataFrame
    states: Mapping[str, Any]

    @classmethod
    def of(cls, source: Source, roots: Sequence[Node], env: Mapping[str, Any] | None) -> Survey:
        """Survey the data for some whole expressions, from the innermost calls outwards."""
        columns = source.columns
        names = {name for root in roots for name in names_in(root) if name in columns}
        survey = cls(source, names, env, _opening(source, names), {})
        pending = [
            (root, node) for root in roots for node in walk(root) if survey._needs(root, node)
        ]
        while pending:
            labels = {node.label for _, node in pending}
            ready = [
                pair for pair in pending if labels.isdisjoint(n.label for n in _inside(pair[1]))
            ]
            survey = survey._settled(ready)
            pending = [pair for pair in pending if pair not in ready]
        for node in (node for root in roots for node in walk(root)):
            survey._check_own_function(node)
        return survey

    @cached_property
    def data(self) -> Dataset:
        """The specimen, with gaps for the other columns so that a slip can be told from them."""
        return Dataset(self.specimen.reindex(columns=self.source.frame.columns))

    def evaluator(self) -> Evaluator:
        evaluator = Evaluator(self.data, self.env)
        evaluator.memory.states.update(self.states)
        return evaluator

    def memory(self, roots: Iterable[Node]) -> Memory:
        """Return what evaluates these expressions on a partition."""
        evaluator = self.evaluator()
        for root in roots:
            evaluator.whole(root)
        return evaluator.memory

    def with_witnesses(self, find: Callable[[pd.DataFrame], Ints]) -> Survey:
        """Add to the specimen the rows that `find` would pick from all the data."""
        found = _picked(self.source, self.names, find)
        return self if found is None else replace(self, specimen=concatenated(self.specimen, found))

    def _needs(self, root: Node, node: Node) -> bool:
        """Say whether a part of an expression needs all the rows, or refuse what cannot be done."""
        scope = self.evaluator()
        varying = [child for child in node.children if scope.varies(child)]
        match node:
            case Name(name):  # whose levels may matter to the expression around it
                is_column = name in self.names and node is not root
                return is_column and isinstance(self.data.column(name), Factor)
            case Call() if scope.own_function(node):  # so that it is checked on varied rows
                return bool(varying)
            case Call(name) if varying and name in FUNCTIONS:
                if name in POOLING or name in _MAKE_LEVELS:
                    if varying[1:] and name not in ("interaction", "poly", "polym", "min", "max"):
                        raise not_by_partition(node.label)
                    return True
                is_refused = name in _BY_GROUP or not scope.varies(node)
                is_refused |= name == "findInterval" and len(varying) > 1
            case Chain(operands, symbols) if "%in%" in symbols:
                is_refused = any(
                    s == "%in%" and o in varying for s, o in zip(symbols, operands[1:], strict=True)
                )
            case Chain() | Index():
                is_refused = bool(varying) and not scope.varies(node)
            case _:
                is_refused = False
        if is_refused:
            raise not_by_partition(node.label)
        return False

    def _settled(self, ready: Sequence[tuple[Node, Node]]) -> Survey:
        """Add the witnesses of parts whose own parts are settled, and then find their states."""
        scope = self.evaluator()
        parts = [_Part.of(scope, root, node) for root, node in ready]
        for part in parts:
            part.values(scope)
        survey = self.with_witnesses(partial(_witnesses, parts, scope.memory))
        states, scope = dict(self.states), survey.evaluator()
        for part in parts:
            if isinstance(call := part.node, Call) and part.pools and call.label not in states:
                within = scope.within(part.root)
                with np.errstate(all="ignore"):
                    within.evaluate(call)
                width = part.numbers(scope).shape[1]
                columns = [Sample(partial(self._over, part, scope.memory, j)) for j in range(width)]
                arguments = Arguments(within, call, FUNCTIONS[call.function].parameters)
                rough = scope.memory.states[call.label]
                states[call.label] = POOLING[call.function](arguments, rough, *columns)
        return replace(survey, states=states)

    def _over(
        self, part: _Part, memory: Memory, column: int, work: Callable[[Floats], Any], merge: Any
    ) -> Any:
        def of_partition(frame: pd.DataFrame) -> Any:
            return work(part.numbers(Evaluator(Dataset(frame), memory=memory))[:, column])

        return self.source.reduce(names_in(part.node), of_partition, merge)

    def _check_own_function(self, node: Node) -> None:
        """Refuse a function from `env` whose value for a row is seen to depend on other rows."""
        whole = self.evaluator()
        if not (isinstance(node, Call) and whole.own_function(node) and whole.varies(node)):
            return
        expected = pd.DataFrame(to_python(whole.whole(node)))
        for rows in np.array_split(np.arange(len(self.data)), min(len(self.data), 3)):
            alone = Evaluator(self.data.take(rows), memory=whole.memory).whole(node)
            try:
                pd.testing.assert_frame_equal(
                    pd.DataFrame(to_python(alone)).reset_index(drop=True),
                    expected.iloc[rows[rows < len(expected)]].reset_index(drop=True),
                    check_dtype=False,
                )
            except AssertionError:
                raise not_by_partition(node.label) from None


@dataclass(frozen=True, eq=False)
class _Part:
    """A `node` inside `root` that needs all the rows of some `arguments`."""

    root: Node
    node: Node
    arguments: Sequence[Node]
    pools: bool

    @classmethod
    def of(cls, scope: Evaluator, root: Node, node: Node) -> _Part:
        if not isinstance(node, Call):
            return cls(root, node, [node], False)
        pools = node.function in POOLING and not scope.own_function(node)
        return cls(root, node, [*filter(scope.varies, node.children)], pools)

    def values(self, scope: Evaluator) -> list[Value]:
        with np.errstate(all="ignore"):
            return [scope.within(self.root).evaluate(node) for node in self.arguments]

    def numbers(self, scope: Evaluator) -> Floats:
        pairs = zip(self.values(scope), self.arguments, strict=True)
        return np.column_stack([as_numbers(value, node.label) for value, node in pairs])


def _inside(node: Node) -> list[Node]:
    return list(walk(node))[1:]


def _witnesses(parts: Sequence[_Part], memory: Memory, frame: pd.DataFrame) -> Ints:
    scope, found = Evaluator(Dataset(frame), memory=memory), []
    for part in parts:
        if part.pools:  # a polynomial needs more distinct values than its degree
            found += [spanning(x, HIGHEST_DEGREE + 1) for x in part.numbers(scope).T]
        else:
            found.append(each_value(*part.values(scope)))
    return np.concatenate(found)


def each_value(*values: Value, most: int | None = None) -> Ints:
    """Return the first rows that have each combination of values, up to the `most` combinations.

    There are two rows for each if the data have two, since a level met only once may be a slip.
    By default there is one combination more than a factor may have.
    """
    keys = [k for v in values for k in (v.values.T if isinstance(v, Columns) else [as_keys(v)])]
    codes = crossed(pd.factorize(key, use_na_sentinel=False)[0] for key in keys)
    wanted = pd.Series(codes)[codes < (most or limits.columns + 3)]
    return wanted.groupby(wanted).head(2).index.to_numpy()


def spanning(x: Floats, most: int) -> Ints:
    """Return rows that have the least and greatest of x, any gap, and `most` distinct values."""
    gaps = np.isnan(x)
    ends = np.where(gaps, np.inf, x).argmin(), np.where(gaps, -np.inf, x).argmax(), gaps.argmax()
    # The first rows nearly always have enough, and hashing them all would be slow.
    first = x[: 10 * most]
    return np.append(each_value(first if len(np.unique(first)) > most else x, most=most + 1), ends)


def _picked(
    source: Source, names: Collection[str], find: Callable[[pd.DataFrame], Ints]
) -> pd.DataFrame | None:
    """What is picked from rows that were picked is what would be picked from them all."""
    pick = partial(_pick, find)
    return source.reduce(names, pick, lambda a, b: pick(concatenated(a, b)))


def _pick(find: Callable[[pd.DataFrame], Ints], frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.unique(find(frame))] if len(frame) else frame


def _opening(source: Source, names: Collection[str]) -> pd.DataFrame:
    """Return the first rows, with a value of every column that has one, to show what it holds."""

    def find(frame: pd.DataFrame) -> Ints:
        first = np.arange(min(len(frame), _FIRST_ROWS))
        blank = frame.iloc[first].isna().all().to_numpy()
        return np.append(first, frame.loc[:, blank].notna().to_numpy().argmax(axis=0))

    found = source.first(names, partial(_pick, find))
    if found is None or found.isna().all().any():
        found = _picked(source, names, find)
    if found is None:
        raise DataError("The data have no rows.")
    return found
