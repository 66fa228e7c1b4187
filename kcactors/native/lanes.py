"""Explicit vectors of doubles, so that distance loops use vector instructions in any dimension.

A vector has LANES doubles, and LLVM splits it into as many registers as the processor needs. Every
lane goes through the same operations, so a distance does not depend on its point's lane. A *strip*
is a vector of STRIP doubles, for loops that hold several at once. Operations take either kind.
`arithmetic` adds the usual operators.

Only kernels and routines can call these operations. They leave out each function's first two
parameters, which are for generating its code: `lanes.load(array, start)`.

Loads and stores take whole vectors, so round the length of an array up to a multiple of LANES.
"""

import functools
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import binding, ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic, models, register_model

from kcactors.native.indexing import item_address
from kcactors.native.numba_types import numba_type
from kcactors.native.structs import Floats, Int32s

LANES = 32
_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
STRIP = LANES if "+avx512f" in _FEATURES else 8  # Four strips must fit in the registers.
TAG_MASK = (1 << 26) - 1  # The low bits of a double, in which `tag` stores an index.

_DOUBLE, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)


class LanesType(types.Type):
    """The type of a vector in a kernel."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"lanes{width}")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """A vector is held as one LLVM vector."""

    def __init__(self, manager: Any, value_type: Any) -> None:
        super().__init__(manager, value_type, ir.VectorType(_DOUBLE, value_type.width))


_lanes, _strip, _floats = LanesType(LANES), LanesType(STRIP), numba_type(Floats)
_int32s = numba_type(Int32s)
# The annotations for a routine's result.
Vector = Annotated[Any, _lanes]
Strip = Annotated[Any, _strip]


def _operation(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic from `emit(context, builder, *values)`."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return emit(context, builder, *values)

        def typed(*given: Any) -> Any:
            # Where the signature has a vector, it takes the width of the first that is given.
            vector = next((one for one in given if isinstance(one, LanesType)), _lanes)
            first, *rest = (vector if one == _lanes else one for one in (result, *arguments))
            return first(*rest), generate

        # Numba counts the parameters of a typing function, so `*args` would not do.
        typers: list[Callable[..., Any]] = [
            lambda typing, a: typed(a),
            lambda typing, a, b: typed(a, b),
            lambda typing, a, b, c: typed(a, b, c),
            lambda typing, a, b, c, d: typed(a, b, c, d),
        ]
        return intrinsic(typers[len(arguments) - 1])

    return decorate


def call_llvm(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    shape, name = ir.FunctionType(vector, [vector] * len(values)), f"llvm.{name}.v{vector.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), values)


def _vector_pointer(context: Any, builder: Any, array: Any, start: Any, width: int) -> Any:
    # The last lane's address is computed only so that its index is bounds-checked too.
    item_address(context, builder, _floats, array, builder.add(start, _WORD(width - 1)))
    address = item_address(context, builder, _floats, array, start)
    return builder.bitcast(address, ir.VectorType(_DOUBLE, width).as_pointer())


def repeat(builder: Any, value: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, width)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, width)(None))


def select(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    """In each lane, `a` if the comparison of `a` with `b` holds, and otherwise `b`."""
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


@_operation(_lanes, _floats, types.int64)
def load(context: Any, builder: Any, array: Any, start: Any) -> Any:
    """The LANES items from `array[start]` on. All of them must be in the array."""
    return builder.load(_vector_pointer(context, builder, array, start, LANES), align=8)


@_operation(_strip, _floats, types.int64)
def load_strip(context: Any, builder: Any, array: Any, start: Any) -> Any:
    return builder.load(_vector_pointer(context, builder, array, start, STRIP), align=8)


@_operation(types.none, _floats, types.int64, _lanes)
def store(context: Any, builder: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write the vector to the items from `array[start]` on."""
    builder.store(lanes, _vector_pointer(context, builder, array, start, lanes.type.count), align=8)
    return context.get_dummy_value()


@_operation(_lanes, types.float64)
def splat(_: Any, builder: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    return repeat(builder, value, LANES)


@_operation(_strip, types.float64)
def splat_strip(_: Any, builder: Any, value: Any) -> Any:
    return repeat(builder, value, STRIP)


@_operation(_lanes, _lanes, _lanes, types.float64)
def add_common_bits(_: Any, builder: Any, total: Any, lanes: Any, value: Any) -> Any:
    """Add the number of bits that each lane shares with `value`. The totals are integers' bits."""
    words = ir.VectorType(_WORD, lanes.type.count)
    own = repeat(builder, builder.bitcast(value, _WORD), words.count)
    shape, name = ir.FunctionType(words, [words]), f"llvm.ctpop.v{words.count}i64"
    count = cgutils.get_or_insert_function(builder.module, shape, name)
    common = builder.call(count, [builder.and_(builder.bitcast(lanes, words), own)])
    return builder.bitcast(builder.add(builder.bitcast(total, words), common), lanes.type)


@_operation(_lanes, _lanes)
def from_counts(_: Any, builder: Any, total: Any) -> Any:
    """The totals of `add_common_bits`, as doubles."""
    words, halves = (ir.VectorType(item, total.type.count) for item in (_WORD, _INDEX))
    return builder.sitofp(builder.trunc(builder.bitcast(total, words), halves), total.type)


@_operation(_lanes, _lanes, _lanes, _lanes, _lanes)
def where_less(_: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@_operation(_lanes, _lanes)
def sqrt(_: Any, builder: Any, lanes: Any) -> Any:
    return call_llvm(builder, "sqrt", lanes)


@_operation(_lanes, _lanes, types.int64, types.float64)
def pad(_: Any, builder: Any, lanes: Any, count: Any, value: Any) -> Any:
    """The first `count` lanes, and `value` in the rest."""
    width = lanes.type.count
    limit = repeat(builder, builder.sitofp(count, _DOUBLE), width)
    inside = builder.fcmp_ordered("<", lanes.type([float(i) for i in range(width)]), limit)
    return builder.select(inside, lanes, repeat(builder, value, width))


@_operation(_lanes, _lanes, types.int64, types.float64)
def put(_: Any, builder: Any, lanes: Any, lane: Any, value: Any) -> Any:
    """The vector with `value` in one lane. A lane that is out of range changes nothing."""
    width = lanes.type.count
    numbers = ir.VectorType(_WORD, width)(list(range(width)))
    is_chosen = builder.icmp_signed("==", numbers, repeat(builder, lane, width))
    return builder.select(is_chosen, repeat(builder, value, width), lanes)


@_operation(_lanes, _lanes, types.int64)
def tag(_: Any, builder: Any, lanes: Any, start: Any) -> Any:
    """Overwrite each lane's TAG_MASK bits with `start` plus the lane's number.

    The least of tagged values then also says where it came from. The width must divide `start`.
    """
    width = lanes.type.count
    words = ir.VectorType(_WORD, width)
    kept = builder.and_(builder.bitcast(lanes, words), words([~TAG_MASK] * width))
    tags = builder.or_(repeat(builder, start, width), words(list(range(width))))
    return builder.bitcast(builder.or_(kept, tags), lanes.type)


def _reduce(builder: Any, combine: Callable[[Any, Any], Any], lanes: Any) -> Any:
    """Combine the two halves of the vector, again and again, until one lane is left."""
    width = lanes.type.count
    while width > 1:
        width //= 2
        halves = (ir.VectorType(_INDEX, width)(list(range(s, s + width))) for s in (0, width))
        low, high = (builder.shuffle_vector(lanes, lanes, half) for half in halves)
        lanes = combine(low, high)
    return builder.extract_element(lanes, _INDEX(0))


@_operation(types.float64, _lanes)
def least(_: Any, builder: Any, lanes: Any) -> Any:
    """The least value in any lane."""
    return _reduce(builder, functools.partial(select, builder, "<"), lanes)


@_operation(types.float64, _lanes)
def greatest(_: Any, builder: Any, lanes: Any) -> Any:
    """The greatest value in any lane."""
    return _reduce(builder, functools.partial(select, builder, ">"), lanes)


@_operation(types.float64, _lanes)
def total(_: Any, builder: Any, lanes: Any) -> Any:
    """The sum of the lanes."""
    return _reduce(builder, builder.fadd, lanes)


@_operation(types.int64, _lanes, types.float64)
def find(_: Any, builder: Any, lanes: Any, value: Any) -> Any:
    """The first lane that equals `value`, or else the width."""
    equal = builder.fcmp_ordered("==", lanes, repeat(builder, value, lanes.type.count))
    mask = builder.bitcast(equal, ir.IntType(lanes.type.count))
    return builder.zext(builder.cttz(mask, ir.IntType(1)(0)), _WORD)


def _as_mask(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(truths.type.count)), _WORD)


@_operation(types.int64, _lanes, _lanes)
def mask_less(_: Any, builder: Any, a: Any, b: Any) -> Any:
    """A *mask*: an integer with a bit for each lane, here set where a < b."""
    return _as_mask(builder, builder.fcmp_ordered("<", a, b))


@_operation(types.int64, _int32s, types.int64, types.int32)
def mask_equal(context: Any, builder: Any, array: Any, start: Any, value: Any) -> Any:
    """The mask of those of the LANES integers from `array[start]` on that equal `value`."""
    item_address(context, builder, _int32s, array, builder.add(start, _WORD(LANES - 1)))
    address = item_address(context, builder, _int32s, array, start)
    items = builder.load(
        builder.bitcast(address, ir.VectorType(_INDEX, LANES).as_pointer()), align=4
    )
    return _as_mask(builder, builder.icmp_signed("==", items, repeat(builder, value, LANES)))


@_operation(types.int64, types.int64)
def lowest_bit(_: Any, builder: Any, mask: Any) -> Any:
    """The first lane of a mask that is not 0."""
    return builder.cttz(mask, ir.IntType(1)(1))


@_operation(types.int64, types.int64)
def count_bits(_: Any, builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_operation(types.int64, types.float64)
def bits_of(_: Any, builder: Any, value: Any) -> Any:
    """The bits of a double, as an integer."""
    return builder.bitcast(value, _WORD)


@_operation(types.float64, types.int64)
def from_bits(_: Any, builder: Any, bits: Any) -> Any:
    """The double that has these bits."""
    return builder.bitcast(bits, _DOUBLE)


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the processor's cache. The index must be in range."""

    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        address = item_address(context, builder, sig.args[0], *values)
        shape = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # The constants mean: for reading, into every level of the cache, as data.
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate
