"""Operators on vectors, so that one formula serves a number, a strip and a whole vector.

`+`, `-`, `*`, `/`, `min` and `max` take two vectors of one width, or a vector and a number.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.imputils import lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global

from kcactors.native.lanes import LanesType, call_llvm, repeat, select

_FUSED = ("contract",)  # A product and a sum may become one instruction.


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):
        """Gives numba the type of the result."""

        def generic(self, args: Any, kws: Any) -> Any:
            vectors = {one for one in args if isinstance(one, LanesType)}
            are_numbers = all(one in vectors or isinstance(one, types.Number) for one in args)
            if len(args) != arity or len(vectors) != 1 or not are_numbers:
                return None
            (vector,) = vectors
            return vector(*(one if one == vector else types.float64 for one in args))

    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        vectors = (
            value if kind == sig.return_type else repeat(builder, value, sig.return_type.width)
            for value, kind in zip(values, sig.args, strict=True)
        )
        return emit(builder, *vectors)

    infer_global(function)(Typing)
    pairs = [(LanesType, LanesType), (LanesType, types.float64), (types.float64, LanesType)]
    for kinds in pairs if arity == 2 else [(LanesType,)]:
        lower_builtin(function, *kinds)(generate)


_define(operator.add, 2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.mul, 2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.sub, 2, lambda builder, a, b: builder.fsub(a, b))
_define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b))
_define(min, 2, lambda builder, a, b: select(builder, "<", a, b))
_define(max, 2, lambda builder, a, b: select(builder, ">", a, b))
_define(abs, 1, lambda builder, a: call_llvm(builder, "fabs", a))
