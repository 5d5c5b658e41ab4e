"""Two fast ways to evaluate symbolic expressions: at one point, and over arrays of points."""

import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

Array = np.ndarray[Any, Any]

_AT_ONCE = 16  # points in one call of CasADi, which then costs little more than their arithmetic

# On NumPy's scalars an operator is ten times as quick as its ufunc, and has the same result.
_UFUNCS: dict[int, Any] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_SQ: lambda x: x * x,
    ca.OP_INV: lambda x: 1.0 / x,
    ca.OP_TWICE: lambda x: x + x,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_LE: lambda x, y: np.less_equal(x, y) * 1.0,
    ca.OP_LT: lambda x, y: np.less(x, y) * 1.0,
    ca.OP_EQ: lambda x, y: np.equal(x, y) * 1.0,
    ca.OP_NE: lambda x, y: np.not_equal(x, y) * 1.0,
    ca.OP_AND: lambda x, y: np.logical_and(x, y) * 1.0,
    ca.OP_OR: lambda x, y: np.logical_or(x, y) * 1.0,
    ca.OP_NOT: lambda x: np.equal(x, 0) * 1.0,
    ca.OP_IF_ELSE_ZERO: lambda x, y: np.where(x, y, 0.0),
}
_SAME_NAME = (
    "exp expm1 log log1p sqrt fabs fmin fmax floor ceil sign "
    "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
_UFUNCS |= {getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in _SAME_NAME.split()}


class Buffered:
    """Calls a function with dense arguments, without CasADi's costly type conversions."""

    def __init__(self, function: ca.Function) -> None:
        self._buffer, self._run = function.buffer()
        self._inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self._outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)
        self.stats = self._buffer.stats

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """The outputs, flattened."""
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]


class AtPoint(Buffered):
    """Expressions at a point: vectors in, and arrays out, each flattened by row.

    If the first argument is a matrix, each of its rows is a point, and so for every output.
    """

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        # CasADi stores by column and NumPy by row, hence the transpose.
        dense = [ca.densify(output.T) for output in outputs]
        # On a large expression, merging what repeats takes longer than it ever saves.
        options = {"cse": ca.n_nodes(ca.veccat(*dense)) < 10_000}
        self._function = ca.Function("at_point", list(inputs), dense, options)
        super().__init__(self._function)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """The outputs, flattened."""
        first = arguments[0]
        if not (isinstance(first, np.ndarray) and first.ndim == 2):
            return super().__call__(*arguments)
        count, calls = len(first), len(first) // _AT_ONCE + 1
        given = []
        for argument, vector in zip(arguments, self._inputs, strict=True):
            padded = np.ones((calls * _AT_ONCE, len(vector)))
            padded[:count] = argument
            given.append(padded.reshape(calls, _AT_ONCE * len(vector)))
        outputs = zip(*map(self._mapped, *given), strict=True)
        return [
            np.concatenate(parts).reshape(calls * _AT_ONCE, len(vector))[:count]
            for parts, vector in zip(outputs, self._outputs, strict=True)
        ]

    @cached_property
    def _mapped(self) -> Buffered:
        return Buffered(self._function.map(_AT_ONCE))


class OverArrays:
    """Runs the instructions of an expression as NumPy calls, so that its arguments broadcast."""

    def __init__(self, inputs: ca.SX, outputs: ca.SX) -> None:
        function = ca.Function("over_arrays", [inputs], [ca.densify(outputs)], {"cse": True})
        # The places hold the arguments, then CasADi's registers, then constants and results.
        self._arity = count = inputs.numel()
        self._places: list[Any] = [None] * (count + function.sz_w())
        self._steps: list[tuple[Any, int, int, int | None]] = []
        self._results = [0] * outputs.numel()
        place_of: dict[int, int] = {}
        for k in range(function.n_instructions()):
            op, new = function.instruction_id(k), len(self._places)
            read, write = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_INPUT:
                place_of[write[0]] = read[1]
            elif op == ca.OP_CONST:
                self._places.append(np.float64(function.instruction_constant(k)))
                place_of[write[0]] = new
            elif op == ca.OP_OUTPUT:
                self._places.append(None)
                self._steps.append((lambda x: x, new, place_of[read[0]], None))
                self._results[write[1]] = new
            else:
                first, second = place_of[read[0]], place_of[read[1]] if read[1:] else None
                place_of[write[0]] = count + write[0]
                self._steps.append((_UFUNCS[op], count + write[0], first, second))

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """One array for each scalar output, given one array or number for each scalar input."""
        return list(self.table(*arguments))

    @np.errstate(all="ignore")
    def table(self, *arguments: Array | float, only: Sequence[int] | None = None) -> Array:
        """The same, as one array whose first axis is the outputs, or `only` some of them."""
        results = self._results if only is None else [self._results[i] for i in only]
        work = [a if isinstance(a, np.ndarray) else np.float64(a) for a in arguments]
        work[self._arity :] = self._places[self._arity :]
        for apply, target, first, second in self._steps:
            if second is None:
                work[target] = apply(work[first])
            else:
                work[target] = apply(work[first], work[second])
        shapes = {work[i].shape for i in (*self._results, *range(min(3, self._arity)))}
        table = np.empty((len(results), *np.broadcast_shapes(*shapes)))
        for row, place in enumerate(results):
            table[row] = work[place]
        return table
