"""Teaches Numba the vector type and its operators, and how to compile functions on it."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

_UNSUPPORTED = (
    f"ase_mmm2d's vector type needs a part of Numba that version {numba.__version__} lacks. "
    "Numba 0.61 to 0.68 work: pip install 'numba>=0.61,<0.69', or upgrade ase-mmm2d."
)
try:
    from numba.core import cgutils as cgutils
    from numba.core.base import BaseContext
    from numba.core.codegen import get_host_cpu_features
    from numba.core.datamodel import DataModelManager
    from numba.core.typing.templates import AbstractTemplate, Signature, infer_global, signature
except ImportError as error:
    raise ImportError(_UNSUPPORTED) from error

LANES = 8
EVERY_LANE = (1 << LANES) - 1  # as `bits`

Vector = np.ndarray  # what it is with the JIT off, and how it behaves with it on
Context: TypeAlias = BaseContext
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values = Sequence[ir.Value]
_Function = TypeVar("_Function", bound=Callable[..., object])
DOUBLE, SINGLE = ir.DoubleType(), ir.FloatType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)


class VectorType(types.Type):
    """Of doubles or of singles; or a mask, of booleans, which serves both."""

    def __init__(self, lanes: int, element: types.Type = types.float64) -> None:
        self.lanes, self.element = lanes, element
        self.is_mask, self.is_single = element == types.boolean, element == types.float32
        super().__init__(f"vector{lanes}_{element}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: VectorType) -> None:
        element = ir.IntType(1) if kind.is_mask else SINGLE if kind.is_single else DOUBLE
        super().__init__(manager, kind, ir.VectorType(element, kind.lanes))


NARROW = VectorType(LANES)


def _processor_features() -> set[str]:
    """Such as "+avx512f", of the processor that Numba compiles for."""
    chosen = numba.config.CPU_FEATURES
    return set((get_host_cpu_features() if chosen is None else chosen).split(","))


PROCESSOR_FEATURES = _processor_features()
HAS_AVX512 = "+avx512f" in PROCESSOR_FEATURES


def vector_of(array: types.Array, lanes: int = LANES) -> VectorType:
    """In the precision of an array of floats."""
    return VectorType(lanes, types.float32 if array.dtype == types.float32 else types.float64)


def shuffle(builder: Builder, first: Value, second: Value, lanes: Iterable[int]) -> Value:
    lanes = list(lanes)
    order = ir.Constant(ir.VectorType(INT32, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def halves_of(builder: Builder, vector: Value) -> list[Value]:
    half = vector.type.count // 2
    return [shuffle(builder, vector, vector, range(start, start + half)) for start in (0, half)]


def stretch(
    context: Context, builder: Builder, value: Value, kind: types.Type, like: VectorType
) -> Value:
    """A scalar in every lane, or a vector as it is."""
    if isinstance(kind, VectorType):
        return value
    return broadcast(builder, context.cast(builder, value, kind, like.element), like.lanes)


def broadcast(builder: Builder, scalar: Value, lanes: int) -> Value:
    blank = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(blank, scalar, INT32(0)), blank, [0] * lanes)


def call_on_lanes(builder: Builder, name: str, *vectors: Value) -> Value:
    """One of LLVM's intrinsics that exist for every kind of vector."""
    kind = vectors[0].type
    return call(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", *vectors)


def fenced(builder: Builder, vector: Value) -> Value:
    """The same vector, made whole. LLVM would else shuffle each piece that is used by itself."""
    return call_on_lanes(builder, "arithmetic.fence", vector)


def call(builder: Builder, name: str, *arguments: Value) -> Value:
    """Call an LLVM intrinsic that returns the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define_operator(
    symbol: Callable[..., object], emit: Callable[..., Value], gives_mask: bool = False
) -> None:
    class Typing(AbstractTemplate):
        def generic(self, arguments: Sequence[types.Type], keywords: object) -> Signature | None:
            vectors = [kind for kind in arguments if isinstance(kind, VectorType)]
            if vectors and len(set(vectors)) == 1:
                result = VectorType(vectors[0].lanes, types.boolean) if gives_mask else vectors[0]
                return signature(result, *arguments)
            return None

    def lower(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
        pairs = zip(values, sig.args, strict=True)
        like = next(kind for kind in sig.args if isinstance(kind, VectorType))
        return emit(builder, *(stretch(context, builder, *pair, like) for pair in pairs))

    infer_global(symbol)(Typing)
    for operands in (
        (VectorType, VectorType),
        (VectorType, types.Number),
        (types.Number, VectorType),
    ):
        lower_builtin(symbol, *operands)(lower)


for _symbol in (operator.add, operator.iadd):
    _define_operator(_symbol, lambda builder, a, b: builder.fadd(a, b, flags=("contract",)))
for _symbol in (operator.sub, operator.isub):
    _define_operator(_symbol, lambda builder, a, b: builder.fsub(a, b, flags=("contract",)))
_define_operator(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=("contract",)))
_define_operator(operator.truediv, lambda builder, a, b: builder.fdiv(a, b))
_define_operator(operator.lt, lambda builder, a, b: builder.fcmp_ordered("<", a, b), True)
_define_operator(operator.ge, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), True)
_define_operator(operator.and_, lambda builder, a, b: builder.and_(a, b))


def compiled_as(
    typer: Callable[..., types.Type | None], emit: Callable[..., Value]
) -> Callable[[_Function], _Function]:
    """Give a Python function its result type in a kernel and the code that it compiles to."""

    def lower(context: Context, builder: Builder, sig: Signature, values: Values) -> Value:
        try:
            return emit(context, builder, sig, values)
        except AttributeError as error:
            raise ImportError(_UNSUPPORTED) from error

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def address(
    context: Context, builder: Builder, sig: Signature, values: Values, lanes: int
) -> Value:
    """Address of array[index]. Negative indices do not wrap, which saves work in hot loops."""
    kind, index_kind = sig.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    if isinstance(index_kind, types.BaseTuple):
        parts = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    else:
        parts = [(values[1], index_kind)]
    if kind.layout != "C" or len(parts) != kind.ndim:
        raise TypeError(f"vectors need a full index into a C array, not {index_kind} into {kind}")
    index = [context.cast(builder, *part, types.intp) for part in parts]
    return pointer_to(context, builder, kind, array, index, lanes)


def pointer_to(
    context: Context, builder: Builder, kind: types.Type, array: Value, index: Values, lanes: int
) -> Value:
    """A pointer to `lanes` elements, checked if Numba's bounds checking is on."""
    if context.enable_boundscheck:
        shape = cgutils.unpack_tuple(builder, array.shape)
        last_lane = builder.add(index[-1], index[-1].type(lanes - 1))
        for position, size in zip([*index, last_lane], [*shape, shape[-1]], strict=True):
            cgutils.do_boundscheck(context, builder, position, size)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    if lanes == 1:
        return pointer
    return builder.bitcast(
        pointer, ir.VectorType(context.get_data_type(kind.dtype), lanes).as_pointer()
    )
