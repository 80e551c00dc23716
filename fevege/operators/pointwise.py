"""Arithmetic on fields and parameters, compiled into one loop over the vertices."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.printing.pycode import PythonCodePrinter

from fevege.errors import InputError
from fevege.support.arrays import Floats
from fevege.support.compiled import compiling, generated_kernel

type Values = Mapping[sympy.Symbol, Floats | float]


class _Printer(PythonCodePrinter):
    def _print_step(self, step: Any) -> str:
        return f"(1.0 if {self._print(step.args[0])} >= 0 else 0.0)"

    _print_Heaviside = _print_step

    def _print_maximum(self, pair: Any) -> str:
        return f"max({self._print(pair.args[0])}, {self._print(pair.args[1])})"

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        if power.exp.is_Integer and power.exp < -1:
            return f"(1/({self._print(power.base)})**{-power.exp})"
        return str(super()._print_Pow(power, rational))


@functools.cache
def _loop(expressions: tuple[sympy.Expr, ...], varying: tuple[bool, ...]) -> Callable[..., Any]:
    """`expressions` are in the symbols v0, v1, ...; those that are not `varying` come in one array."""
    show = _Printer({"strict": True}).doprint
    shared, results = sympy.cse(expressions, sympy.numbered_symbols("s"), order="none")
    arrays = [f"a{i}" for i, flag in enumerate(varying) if flag]
    lines = ["import math", f"def loop({', '.join(['out', 'numbers', *arrays])}):"]
    lines += [f"    v{i} = numbers[{i}]" for i, flag in enumerate(varying) if not flag]
    lines += [f"    out{k} = out[{k}]" for k in range(len(results))]
    lines += ["    for i in range(out.shape[1]):", *(f"        v{array[1:]} = {array}[i]" for array in arrays)]
    try:
        lines += [f"        {name} = {show(value)}" for name, value in shared]
        lines += [f"        out{k}[i] = {show(value)}" for k, value in enumerate(results)]
    except NotImplementedError as error:
        raise InputError(
            f"the model's rates hold a function that cannot be compiled: {str(error).splitlines()[0]}"
        ) from None
    return generated_kernel("\n".join(lines) + "\n", f"void(f8[:, ::1], f8[::1]{', f8[::1]' * len(arrays)})")


class Pointwise:
    """Call it with a number or an array for each symbol. Values never enter the code, nor do names."""

    def __init__(self, expressions: Sequence[Any], size: int) -> None:
        with compiling():
            given = [sympy.sympify(expression, strict=True) for expression in expressions]
            found = set().union(*(expression.free_symbols for expression in given))
            self.symbols = sorted(found, key=lambda symbol: (getattr(symbol, "dummy_index", 0), symbol.name))
            nameless = dict(zip(self.symbols, sympy.symbols(f"v:{len(found)}", real=True), strict=True))
            self._expressions = tuple(expression.xreplace(nameless) for expression in given)
        self._size = size
        self._loops: dict[tuple[bool, ...], Callable[..., Any]] = {}

    def __call__(self, values: Values) -> Floats:
        """[expression, vertex]"""
        given = [values[symbol] for symbol in self.symbols]
        varying = tuple(isinstance(value, np.ndarray) for value in given)
        if varying not in self._loops:
            with compiling():
                self._loops[varying] = _loop(self._expressions, varying)
        out = np.empty((len(self._expressions), self._size))
        numbers = np.array([0.0 if flag else value for value, flag in zip(given, varying, strict=True)], dtype=float)
        self._loops[varying](out, numbers, *(value for value, flag in zip(given, varying, strict=True) if flag))
        return out
