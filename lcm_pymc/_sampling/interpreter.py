"""The Numba kernel that runs a tape forwards for its value and backwards for its gradient.

It knows nothing of latent class models, so it is compiled once for all of them. Its C signature is the one
through which nutpie calls a log-density.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray, types
from numba.extending import intrinsic, register_jitable

from lcm_pymc._sampling.cache import compile_kernel

# Reductions read `width` operands for each output; the rest are elementwise.
DOT, DOT_CONSTANT, PRODUCT, WEIGHTED_LOG, LEAST = range(5)
ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, POWER = range(5, 12)
EXPIT, SOFTPLUS, EXP, EXPM1, LOG, LOG1P, SQRT, NDTR, NDTRI, WALL = range(12, 22)

#: Positions in the header: an int64 array of sizes and addresses that describes one tape.
N_STEPS, STEPS, N_OPERANDS, OPERANDS, N_VALUES, WORKSPACES, N_WORKSPACES, LOCKS, OUTPUT, HEADER_SIZE = range(
    10
)

_TINY = 1e-300
_ROOT_HALF = math.sqrt(0.5)
_DENSITY = 1 / math.sqrt(2 * math.pi)
_u = np.uint64  # unsigned positions spare Numba its check for negative ones


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), generate


@intrinsic
def _swap(context: Any, address: Any, value: Any) -> Any:
    """Atomically store an int64, and return what was there."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = builder.inttoptr(arguments[0], context.get_value_type(types.CPointer(types.int64)))
        return builder.atomic_rmw("xchg", target, arguments[1], "acq_rel")

    return types.int64(types.int64, types.int64), generate


@register_jitable
def _ndtri(p: float) -> float:
    """The Normal quantile: Halley's iteration from Abramowitz and Stegun's formula 26.2.22."""
    tail = min(p, 1 - p)
    t = math.sqrt(-2 * math.log(tail))
    x = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t
    for _ in range(3):
        step = (0.5 * math.erfc(-x * _ROOT_HALF) - tail) / (_DENSITY * math.exp(-0.5 * x * x))
        x -= step / (1 + 0.5 * x * step)
    return x if p < 0.5 else -x


@register_jitable(inline="always")
def _forward(step: Any, operands: Any, v: Any) -> None:
    op, out, n, width, a, b = step[0], _u(step[1]), _u(step[2]), _u(step[3]), _u(step[4]), _u(step[5])
    if op <= DOT_CONSTANT:
        for i in range(n):
            total = 0.0
            for k in range(i * width, i * width + width):
                total += v[operands[a + k]] * v[operands[b + k]]
            v[out + i] = total
    elif op == PRODUCT:
        for i in range(n):
            total = 1.0
            for k in range(i * width, i * width + width):
                total *= v[operands[a + k]]
            v[out + i] = total
    elif op == WEIGHTED_LOG:
        total, run = 0.0, 1.0
        for k in range(width):
            x, weight = v[operands[a + k]], v[operands[b + k]]
            if weight == 1 and 1e-100 < x <= 1:  # one logarithm serves a long run of single subjects
                run *= x
                if run < 1e-200:
                    total, run = total + math.log(run), 1.0
            else:
                total += weight * math.log(x if x > _TINY else _TINY)
        v[out] = total + math.log(run)
    elif op == LEAST:
        total = math.inf
        for k in range(width):
            x = v[operands[a + k]]
            total = x if x < total or x != x else total
        v[out] = total
    elif op == EXPIT:
        for i in range(n):
            v[out + i] = 1 / (1 + math.exp(-v[operands[a + i]]))
    elif op == SUBTRACT:
        for i in range(n):
            v[out + i] = v[operands[a + i]] - v[operands[b + i]]
    elif op == MULTIPLY:
        for i in range(n):
            v[out + i] = v[operands[a + i]] * v[operands[b + i]]
    else:
        for i in range(n):
            x, y = v[operands[a + i]], v[operands[b + i]]
            if op == ADD:
                x += y
            elif op == DIVIDE:
                x /= y
            elif op == MINIMUM:
                x = x if x <= y else y
            elif op == MAXIMUM:
                x = x if x >= y else y
            elif op == POWER:
                x **= y
            elif op == SOFTPLUS:
                x = max(x, 0.0) + math.log(1 + math.exp(-abs(x)))
            elif op == EXP:
                x = math.exp(x)
            elif op == EXPM1:
                x = math.expm1(x)
            elif op == LOG:
                x = math.log(x)
            elif op == LOG1P:
                x = math.log1p(x)
            elif op == SQRT:
                x = math.sqrt(x)
            elif op == NDTR:
                x = 0.5 * math.erfc(-x * _ROOT_HALF)
            elif op == NDTRI:
                x = _ndtri(x)
            else:
                x = 0.0 if x >= 0 else -math.inf
            v[out + i] = x


@register_jitable(inline="always")
def _backward(step: Any, operands: Any, v: Any, g: Any) -> None:
    op, out, n, width, a, b = step[0], _u(step[1]), _u(step[2]), _u(step[3]), _u(step[4]), _u(step[5])
    if op <= DOT_CONSTANT:
        for i in range(n):
            d = g[out + i]
            for k in range(i * width, i * width + width):
                p, q = operands[a + k], operands[b + k]
                g[p] += d * v[q]
                if op == DOT:
                    g[q] += d * v[p]
    elif op == PRODUCT:
        for i in range(n):
            d, total = g[out + i], v[out + i]
            for k in range(i * width, i * width + width):
                if total != 0:
                    rest = total / v[operands[a + k]]
                else:
                    rest = 1.0
                    for j in range(i * width, i * width + width):
                        rest *= v[operands[a + j]] if j != k else 1.0
                g[operands[a + k]] += d * rest
    elif op == WEIGHTED_LOG:
        d = g[out]
        for k in range(width):
            x = v[operands[a + k]]
            if x > _TINY:
                g[operands[a + k]] += d * v[operands[b + k]] / x
    elif op == LEAST:
        for k in range(width):
            if v[operands[a + k]] == v[out]:
                g[operands[a + k]] += g[out]
                break
    elif op == EXPIT:
        for i in range(n):
            g[operands[a + i]] += g[out + i] * v[out + i] * (1 - v[out + i])
    elif op == SUBTRACT:
        for i in range(n):
            g[operands[a + i]] += g[out + i]
            g[operands[b + i]] -= g[out + i]
    else:
        for i in range(n):
            d = g[out + i]
            if d == 0:
                continue
            p, q = operands[a + i], operands[b + i]
            x, y, result, dx, dy = v[p], v[q], v[out + i], 0.0, 0.0
            if op == MULTIPLY:
                dx, dy = y, x
            elif op == ADD:
                dx, dy = 1.0, 1.0
            elif op == DIVIDE:
                dx, dy = 1 / y, -result / y
            elif op in (MINIMUM, MAXIMUM):
                dx, dy = (1.0, 0.0) if result == x else (0.0, 1.0)
            elif op == POWER:
                dx, dy = y * x ** (y - 1), result * math.log(x) if x > 0 else 0.0
            elif op == SOFTPLUS:
                dx = math.exp(x - result)
            elif op == EXP:
                dx = result
            elif op == EXPM1:
                dx = result + 1
            elif op == LOG:
                dx = 1 / x
            elif op == LOG1P:
                dx = 1 / (1 + x)
            elif op == SQRT:
                dx = 0.5 / result
            elif op == NDTR:
                dx = _DENSITY * math.exp(-0.5 * x * x)
            elif op == NDTRI:
                dx = math.exp(0.5 * result * result) / _DENSITY
            g[p] += d * dx
            g[q] += d * dy


def _run_tape(size: int, position: Any, gradient: Any, value: Any, address: Any) -> int:
    header = carray(address, HEADER_SIZE, np.int64)
    steps = carray(_pointer(header[STEPS]), (header[N_STEPS], 6), np.int64)
    operands = carray(_pointer(header[OPERANDS]), header[N_OPERANDS], np.uint32)
    n_values = header[N_VALUES]

    # Chains run in threads that share the header, so each call locks a workspace. A thread, known by where
    # its stack lies, tries first the one that it used last, which is still in its core's cache.
    n_workspaces = header[N_WORKSPACES]
    owners = carray(_pointer(header[LOCKS] + 64 * n_workspaces), n_workspaces, np.int64)
    thread, mine = np.int64(carray(value, 1).ctypes.data) >> 20, 0
    for i in range(n_workspaces):
        mine = i if owners[i] == thread else mine
    while _swap(header[LOCKS] + 64 * mine, 1):
        mine = (mine + 1) % n_workspaces
    if owners[mine] != thread:
        owners[mine] = thread
    v = carray(_pointer(header[WORKSPACES] + 16 * n_values * mine), n_values, np.float64)
    g = carray(_pointer(header[WORKSPACES] + 16 * n_values * mine + 8 * n_values), n_values, np.float64)

    for i in range(size):
        v[i] = position[i]
    for s in range(len(steps)):
        _forward(steps[s], operands, v)
    value[0] = v[header[OUTPUT]]
    for i in range(n_values):
        g[i] = 0
    g[header[OUTPUT]] = 1
    for s in range(len(steps) - 1, -1, -1):
        _backward(steps[s], operands, v, g)
    finite = math.isfinite(value[0])
    for i in range(size):
        gradient[i] = g[i]
        finite = finite and math.isfinite(g[i])
    _swap(header[LOCKS] + 64 * mine, 0)
    return 0 if finite else 4  # nutpie treats a positive code as a rejected step


def _copy_draw(size: int, same_size: int, position: Any, out: Any, address: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0


_DOUBLES = types.CPointer(types.double)


@cache
def run_tape() -> Any:
    signature = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    return compile_kernel(numba.cfunc, signature, _run_tape)


@cache
def copy_draw() -> Any:
    """What nutpie calls to store a draw. Rates are derived afterwards, from all draws at once."""
    signature = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
    return compile_kernel(numba.cfunc, signature, _copy_draw)
