"""Record array operations as a tape, which one precompiled kernel differentiates.

Recording a model takes about a millisecond, where compiling its PyTensor graph takes seconds.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcm_pymc._model.ops import NUMPY, Array, Ops
from lcm_pymc._sampling import interpreter as kernel


class Node:
    """An array of positions among a tape's values. Indexing and broadcasting it record nothing."""

    __array_ufunc__ = None  # makes NumPy defer to the reflected operators

    def __init__(self, tape: Tape, positions: np.ndarray) -> None:
        self.tape, self.positions = tape, positions

    def __getitem__(self, key: Any) -> Node:
        return Node(self.tape, self.positions[key])

    def __add__(self, other: Array) -> Node:
        return self.tape.call("add", self, other)

    def __mul__(self, other: Array) -> Node:
        return self if isinstance(other, float) and other == 1 else self.tape.call("multiply", self, other)

    def __sub__(self, other: Array) -> Node:
        return self.tape.call("subtract", self, other)

    def __rsub__(self, other: Array) -> Node:
        return self.tape.call("subtract", other, self)

    def __truediv__(self, other: Array) -> Node:
        return self.tape.call("divide", self, other)

    def __rtruediv__(self, other: Array) -> Node:
        return self.tape.call("divide", other, self)

    def __neg__(self) -> Node:
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


class Tape(Ops):
    """Values are laid out in the order recorded, after the inputs."""

    def __init__(self, n_inputs: int) -> None:
        self.inputs = Node(self, np.arange(n_inputs))
        self.n_values = n_inputs
        self.constants: list[tuple[int, np.ndarray]] = []
        self.steps: list[tuple[int, ...]] = []
        self.operands: list[np.ndarray] = []
        self._n_operands = 0

    def _allocate(self, shape: tuple[int, ...]) -> np.ndarray:
        size = int(np.prod(shape))
        self.n_values += size
        return np.arange(self.n_values - size, self.n_values).reshape(shape)

    def _positions(self, x: Array) -> np.ndarray:
        if isinstance(x, Node):
            return x.positions
        self.constants.append((self.n_values, np.ravel(x)))
        return self._allocate(np.shape(x))

    def _record(self, op: int, *arguments: Array, reduces: bool = False) -> Node:
        operands = np.broadcast_arrays(*map(self._positions, arguments))
        shape, starts = operands[0].shape, []
        for positions in operands:
            starts.append(self._n_operands)
            self.operands.append(positions.astype(np.uint32).ravel())
            self._n_operands += positions.size
        first = self.n_values
        out = self._allocate(shape[:-1] if reduces else shape)
        self.steps.append((op, first, out.size, shape[-1] if reduces else 1, starts[0], starts[-1]))
        return Node(self, out)

    def call(self, name: str, *arguments: Array) -> Array:
        if not any(isinstance(x, Node) for x in arguments):
            return NUMPY.call(name, *arguments)
        return self._record(getattr(kernel, name.upper()), *arguments)

    def concat(self, parts: Sequence[Array]) -> Node:
        return Node(self, np.concatenate([self._positions(part) for part in parts]))

    def product(self, x: Node) -> Node:
        return x[..., 0] if x.positions.shape[-1] == 1 else self._record(kernel.PRODUCT, x, reduces=True)

    def dot(self, a: Node, b: Array) -> Node:
        return self._record(kernel.DOT if isinstance(b, Node) else kernel.DOT_CONSTANT, a, b, reduces=True)

    def weighted_log(self, x: Node, weights: np.ndarray) -> Node:
        """The sum of `weights * log(x)`, floored where `x` is not positive."""
        levels, place = np.unique(weights, return_inverse=True)
        return self._record(kernel.WEIGHTED_LOG, x, Node(self, self._positions(levels)[place]), reduces=True)

    def least(self, x: Node) -> Node:
        return self._record(kernel.LEAST, x, reduces=True)


class Program:
    """A finished tape with scalar outputs. Up to `threads` callers may run its first output at once."""

    def __init__(self, tape: Tape, outputs: Sequence[Node], threads: int = 1) -> None:
        self.size = len(tape.inputs.positions)
        self._outputs = [int(output.positions) for output in outputs]
        self._steps = np.array(tape.steps, dtype=np.int64)
        self._operands = np.concatenate(tape.operands)
        self._workspaces = np.zeros((threads, 2, tape.n_values + 8))
        for start, values in tape.constants:
            self._workspaces[:, 0, start : start + len(values)] = values
        self._locks = np.zeros(9 * threads, dtype=np.int64)  # a cache line for each lock, then their owners
        self.header = np.zeros(kernel.HEADER_SIZE, dtype=np.int64)
        for position, value in {
            kernel.N_STEPS: len(self._steps),
            kernel.STEPS: self._steps.ctypes.data,
            kernel.N_OPERANDS: len(self._operands),
            kernel.OPERANDS: self._operands.ctypes.data,
            kernel.N_VALUES: self._workspaces.shape[-1],
            kernel.WORKSPACES: self._workspaces.ctypes.data,
            kernel.N_WORKSPACES: threads,
            kernel.LOCKS: self._locks.ctypes.data,
            kernel.OUTPUT: self._outputs[0],
        }.items():
            self.header[position] = value
        self._address = self.header.ctypes.data
        self._run = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(
            kernel.run_tape().address
        )

    def __call__(self, x: np.ndarray, output: int = 0) -> tuple[float, np.ndarray]:
        """One output's value and gradient."""
        n = self.size
        buffer = np.empty(2 * n + 1)
        buffer[:n] = x
        start = buffer.ctypes.data
        self.header[kernel.OUTPUT] = self._outputs[output]
        self._run(n, start, start + 8 * n, start + 16 * n, self._address)
        return float(buffer[-1]), buffer[n:-1]
