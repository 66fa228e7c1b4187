"""Lets compiled code choose one of a list of routines by its index."""

from collections.abc import Sequence
from typing import Any

from numba.core import cgutils, types
from numba.extending import intrinsic


def switch(routines: Sequence[Any]) -> Any:
    """Return `call(index, arguments)`, for kernels. It takes the arguments as one tuple.

    The routines must have one signature. An index whose entry is None raises `AssertionError`.
    """

    def call(typing: Any, index: Any, arguments: Any) -> Any:
        functions = {one: one._numba_type_ for one in routines if one is not None}
        signature = next(iter(functions)).signature()

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
            passed = [
                context.cast(builder, *pair, wanted)
                for pair, wanted in zip(given, signature.args, strict=True)
            ]
            result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))
            absent, end = builder.append_basic_block(), builder.append_basic_block()
            cases = builder.switch(values[0], absent)
            blocks = {one: builder.append_basic_block() for one in functions}
            for number, one in enumerate(routines):
                if one is not None:
                    cases.add_case(number, blocks[one])
            for one, block in blocks.items():
                builder.position_at_end(block)
                function = context.get_function(functions[one], signature)
                builder.store(function(builder, passed), result)
                builder.branch(end)
            builder.position_at_end(absent)
            context.call_conv.return_user_exc(
                builder, AssertionError, ("a switch has no such case",)
            )
            builder.position_at_end(end)
            return builder.load(result)

        return signature.return_type(types.int64, arguments), generate

    return intrinsic(call)
