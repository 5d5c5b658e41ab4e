"""Two fast ways to evaluate symbolic expressions: at one point, and over arrays of points."""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

Array = np.ndarray[Any, Any]

_UFUNCS: dict[int, Any] = {
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_NEG: np.negative,
    ca.OP_SQ: np.square,
    ca.OP_INV: lambda x: np.divide(1.0, x),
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


class AtPoint:
    """Vector arguments in, dense arrays out, without CasADi's costly type conversions."""

    def __init__(self, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> None:
        # CasADi stores by column and NumPy by row, hence the transpose.
        dense = [ca.densify(output.T) for output in outputs]
        self._function = ca.Function("at_point", list(inputs), dense, {"cse": True})
        self._buffer, self._run = self._function.buffer()
        self._inputs = [np.zeros(symbols.numel()) for symbols in inputs]
        self._outputs = [np.zeros(output.numel()) for output in outputs]
        for i, array in enumerate(self._inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self._outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """The outputs, each flattened by row."""
        for array, argument in zip(self._inputs, arguments, strict=True):
            array[:] = argument
        self._run()
        return [array.copy() for array in self._outputs]


class OverArrays:
    """Runs the instructions of an expression as NumPy calls, so that its arguments broadcast."""

    def __init__(self, inputs: ca.SX, outputs: ca.SX) -> None:
        function = ca.Function("over_arrays", [inputs], [ca.densify(outputs)], {"cse": True})
        self._registers, self._results = function.sz_w(), outputs.numel()
        self._steps: list[tuple[Any, int, Any, int | None]] = []
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            read, write = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_CONST:
                self._steps.append(("constant", write[0], function.instruction_constant(k), None))
            elif op == ca.OP_INPUT:
                self._steps.append(("input", write[0], read[1], None))
            elif op == ca.OP_OUTPUT:
                self._steps.append(("output", write[1], read[0], None))
            else:
                self._steps.append((_UFUNCS[op], write[0], read[0], (*read, None)[1]))

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """One array for each scalar output, given one array or number for each scalar input."""
        work: list[Any] = [None] * self._registers
        results: list[Any] = [None] * self._results
        with np.errstate(all="ignore"):
            for action, target, first, second in self._steps:
                if second is not None:
                    work[target] = action(work[first], work[second])
                elif action == "input":
                    work[target] = arguments[first]
                elif action == "constant":
                    work[target] = first
                elif action == "output":
                    results[target] = work[first]
                else:
                    work[target] = action(work[first])
        return list(np.broadcast_arrays(*results, *arguments[:3])[: len(results)])
