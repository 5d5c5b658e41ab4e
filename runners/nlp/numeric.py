"""Two fast ways to evaluate symbolic expressions: at one point, and over arrays of points."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

Array = np.ndarray[Any, Any]

_POINTS_A_CALL = 16
"""With this many points in one call of CasADi, the call costs little more than their arithmetic."""
_MOST_NODES_TO_MERGE = 10_000
"""In a larger expression, merging what repeats takes longer than it ever saves."""

# On NumPy's scalars an operator is ten times as quick as its ufunc, and has the same result.
_OPERATIONS: dict[int, Callable[..., Any]] = {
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
_OPERATIONS |= {getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in _SAME_NAME.split()}


def column_of(scalars: Sequence[ca.SX]) -> ca.SX:
    """The scalars as a symbolic column, even if there are none."""
    return ca.vertcat(ca.SX(0, 1), *scalars)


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
        self.last_stats: dict[str, Any] = {}
        """For a caller to keep them in. CasADi's counts of calls run on from call to call."""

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
        options = {"cse": ca.n_nodes(ca.veccat(*dense)) < _MOST_NODES_TO_MERGE}
        self._function = ca.Function("at_point", list(inputs), dense, options)
        super().__init__(self._function)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """The outputs, flattened."""
        first = arguments[0]
        if isinstance(first, np.ndarray) and first.ndim == 2:
            return self._at_each_row(len(first), arguments)
        return super().__call__(*arguments)

    def _at_each_row(self, count: int, arguments: Sequence[Array | float]) -> list[Array]:
        """The points are padded to a whole number of calls, and the padding is cut off again."""
        calls = count // _POINTS_A_CALL + 1
        padded_count = calls * _POINTS_A_CALL
        arguments_by_call = []
        for argument, vector in zip(arguments, self._inputs, strict=True):
            padded = np.ones((padded_count, len(vector)))
            padded[:count] = argument
            arguments_by_call.append(padded.reshape(calls, _POINTS_A_CALL * len(vector)))
        results_by_call = map(self._mapped, *arguments_by_call)
        results_by_output = zip(*results_by_call, strict=True)
        return [
            np.concatenate(parts).reshape(padded_count, len(vector))[:count]
            for parts, vector in zip(results_by_output, self._outputs, strict=True)
        ]

    @cached_property
    def _mapped(self) -> Buffered:
        return Buffered(self._function.map(_POINTS_A_CALL))


class _Instruction(NamedTuple):
    """One operation on the cells of a work list, given by their places in it."""

    operation: Callable[..., Any]
    target: int
    first: int
    second: int | None = None


class OverArrays:
    """Runs the instructions of an expression as NumPy calls, so that its arguments broadcast.

    The work list holds the arguments, then CasADi's registers, then constants and results.
    """

    def __init__(self, inputs: ca.SX, outputs: ca.SX) -> None:
        function = ca.Function("over_arrays", [inputs], [ca.densify(outputs)], {"cse": True})
        self._arity = inputs.numel()
        self._cells: list[np.float64 | None] = [None] * (self._arity + function.sz_w())
        self._instructions: list[_Instruction] = []
        self._result_places = [0] * outputs.numel()
        place_of: dict[int, int] = {}  # where the present value of each register is
        for k in range(function.n_instructions()):
            code = function.instruction_id(k)
            read = function.instruction_input(k)
            written = function.instruction_output(k)
            if code == ca.OP_INPUT:
                place_of[written[0]] = read[1]
            elif code == ca.OP_CONST:
                place_of[written[0]] = self._new_cell(np.float64(function.instruction_constant(k)))
            elif code == ca.OP_OUTPUT:  # it is copied, since its register may be used again
                target = self._result_places[written[1]] = self._new_cell(None)
                self._instructions.append(_Instruction(lambda x: x, target, place_of[read[0]]))
            else:
                operands = [place_of[register] for register in read]
                target = place_of[written[0]] = self._arity + written[0]
                self._instructions.append(_Instruction(_OPERATIONS[code], target, *operands))

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """One array for each scalar output, given one array or number for each scalar input."""
        return list(self.table(*arguments))

    @np.errstate(all="ignore")
    def table(self, *arguments: Array | float, only: Sequence[int] | None = None) -> Array:
        """The same, as one array whose first axis is the outputs, or `only` some of them."""
        work: list[Any] = [a if isinstance(a, np.ndarray) else np.float64(a) for a in arguments]
        work[self._arity :] = self._cells[self._arity :]
        for operation, target, first, second in self._instructions:
            if second is None:
                work[target] = operation(work[first])
            else:
                work[target] = operation(work[first], work[second])
        # The policy comes first. Its shape counts even if no output depends on it.
        of_policy = range(min(3, self._arity))
        shapes = {work[place].shape for place in (*self._result_places, *of_policy)}
        wanted = self._result_places if only is None else [self._result_places[i] for i in only]
        table = np.empty((len(wanted), *np.broadcast_shapes(*shapes)))
        for row, place in enumerate(wanted):
            table[row] = work[place]
        return table

    def _new_cell(self, content: np.float64 | None) -> int:
        self._cells.append(content)
        return len(self._cells) - 1
