"""Teaches Numba the vector type and its operators, and how to compile functions on it."""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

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
Builder: TypeAlias = ir.IRBuilder
Value: TypeAlias = ir.Value
Values = Sequence[ir.Value]
_Function = TypeVar("_Function", bound=Callable[..., object])
DOUBLE, SINGLE = ir.DoubleType(), ir.FloatType()
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)


class VectorType(types.Type):
    """A vector holds doubles or singles. A mask holds booleans, and serves both."""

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

# Such as "+avx512f", of the processor that Numba compiles for.
_CHOSEN = numba.config.CPU_FEATURES
PROCESSOR_FEATURES = set((get_host_cpu_features() if _CHOSEN is None else _CHOSEN).split(","))
HAS_AVX512 = "+avx512f" in PROCESSOR_FEATURES


def vector_of(array: types.Array, lanes: int = LANES) -> VectorType:
    """Give the type of a vector that has the precision of an array."""
    return VectorType(lanes, types.float32 if array.dtype == types.float32 else types.float64)


def shuffle(builder: Builder, first: Value, second: Value, lanes: Iterable[int]) -> Value:
    lanes = list(lanes)
    order = ir.Constant(ir.VectorType(INT32, len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def halves_of(builder: Builder, vector: Value) -> list[Value]:
    half = vector.type.count // 2
    return [shuffle(builder, vector, vector, range(start, start + half)) for start in (0, half)]


def broadcast(builder: Builder, scalar: Value, lanes: int) -> Value:
    blank = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    return shuffle(builder, builder.insert_element(blank, scalar, INT32(0)), blank, [0] * lanes)


def call_on_lanes(builder: Builder, name: str, *vectors: Value) -> Value:
    """Call one of LLVM's intrinsics that exist for every kind of vector."""
    kind = vectors[0].type
    return intrinsic(builder, f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}", *vectors)


def fenced(builder: Builder, vector: Value) -> Value:
    """Make LLVM finish a whole vector. It would else shuffle each piece where that is used."""
    return call_on_lanes(builder, "arithmetic.fence", vector)


def intrinsic(builder: Builder, name: str, *arguments: Value) -> Value:
    """Call an LLVM intrinsic that returns the type of its first argument."""
    kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


class Call(NamedTuple):
    """Numba gives this for each call of an operation that it turns into LLVM's instructions."""

    context: BaseContext
    builder: Builder
    arguments: Values
    kinds: Sequence[types.Type]  # of the arguments
    result: types.Type

    def cast(self, n: int, kind: types.Type) -> Value:
        """Convert argument n to another type."""
        return self.context.cast(self.builder, self.arguments[n], self.kinds[n], kind)

    def as_vector(self, n: int, like: VectorType) -> Value:
        """Give argument n as it is if it is a vector, and else repeat it in every lane."""
        if isinstance(self.kinds[n], VectorType):
            return self.arguments[n]
        return broadcast(self.builder, self.cast(n, like.element), like.lanes)

    def unpack(self, n: int, kind: types.Type | None = None) -> list[Value]:
        """Give the members of argument n, which is a tuple, converted to `kind` if there is one."""
        members = cgutils.unpack_tuple(self.builder, self.arguments[n])
        pairs = zip(members, self.kinds[n], strict=True)
        return [self.context.cast(self.builder, *pair, kind) for pair in pairs] if kind else members

    def pack(self, members: Values) -> Value:
        """Make the tuple that the operation returns."""
        return self.context.make_tuple(self.builder, self.result, members)

    def address(self, lanes: int) -> Value:
        """Point to array[index], the first two arguments. To save work, no index wraps around."""
        kind, index_kind = self.kinds[:2]
        is_tuple = isinstance(index_kind, types.BaseTuple)
        index = self.unpack(1, types.intp) if is_tuple else [self.cast(1, types.intp)]
        if kind.layout != "C" or len(index) != kind.ndim:
            raise TypeError(f"vectors need a full index into a C array: {index_kind} into {kind}")
        return ArrayArgument(self, 0).pointer(index, lanes)


class ArrayArgument:
    """Reaches into the array that is argument n of a call."""

    def __init__(self, call: Call, n: int) -> None:
        context, builder = self._context, self._builder = call.context, call.builder
        self._kind = call.kinds[n]
        self.fields = context.make_array(self._kind)(context, builder, call.arguments[n])

    def pointer(self, index: Values, lanes: int = 1) -> Value:
        """Point to `lanes` elements, and check the index if Numba's bounds checking is on."""
        context, builder = self._context, self._builder
        if context.enable_boundscheck:
            shape = cgutils.unpack_tuple(builder, self.fields.shape)
            last_lane = builder.add(index[-1], index[-1].type(lanes - 1))
            for position, size in zip([*index, last_lane], [*shape, shape[-1]], strict=True):
                cgutils.do_boundscheck(context, builder, position, size)
        pointer = cgutils.get_item_pointer(context, builder, self._kind, self.fields, index)
        if lanes == 1:
            return pointer
        vector = ir.VectorType(context.get_data_type(self._kind.dtype), lanes)
        return builder.bitcast(pointer, vector.as_pointer())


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

    def lower(context: BaseContext, builder: Builder, sig: Signature, values: Values) -> Value:
        call = Call(context, builder, values, sig.args, sig.return_type)
        like = next(kind for kind in sig.args if isinstance(kind, VectorType))
        return emit(builder, call.as_vector(0, like), call.as_vector(1, like))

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
    typer: Callable[..., types.Type | None], emit: Callable[[Call], Value | None]
) -> Callable[[_Function], _Function]:
    """Give a Python function its result type in a kernel and the code that it compiles to."""

    def lower(context: BaseContext, builder: Builder, sig: Signature, values: Values) -> Value:
        try:
            result = emit(Call(context, builder, values, sig.args, sig.return_type))
        except AttributeError as error:
            raise ImportError(_UNSUPPORTED) from error
        return context.get_dummy_value() if result is None else result

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register
