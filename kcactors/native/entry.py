"""The entry point by which Python calls a kernel.

Numba's own takes a tuple of arguments, and is no method. This one follows CPython's METH_FASTCALL,
and takes half the time, which matters since every update calls several kernels.
"""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import cgutils, compiler, lowering, types
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

from kcactors.native.lowering import WORD

_FASTCALL = 0x80


class _MethodDefinition(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_OBJECT, _ADDRESS = ctypes.py_object, ctypes.c_void_p
_new_method = ctypes.PYFUNCTYPE(_OBJECT, _OBJECT, _ADDRESS)(("PyDescr_NewMethod", ctypes.pythonapi))
_new_function = ctypes.PYFUNCTYPE(_OBJECT, _ADDRESS, _ADDRESS, _ADDRESS)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
_definitions: list[_MethodDefinition] = []  # CPython refers to them for as long as it runs.


def entry_point(compiled: Any, name: str, doc: str | None, owner: type | None) -> Any:
    """A built-in function, or method of `owner`, from numba's result under `KernelCompiler`."""
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cpython_wrapper_name)
    _definitions.append(_MethodDefinition(name.encode(), address, _FASTCALL, (doc or "").encode()))
    definition = ctypes.addressof(_definitions[-1])
    return (
        _new_function(definition, None, None) if owner is None else _new_method(owner, definition)
    )


class _Lower(lowering.Lower):
    """Generates a kernel's code, with this entry point in place of numba's."""

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        described, convention = self.fndesc, self.context.call_conv
        module = self.context.create_module("entry")
        shape = convention.get_function_type(described.restype, described.argtypes)
        body = ir.Function(module, shape, described.llvm_func_name)
        an_object = self.context.get_argument_type(types.pyobject)
        shape = ir.FunctionType(an_object, [an_object, an_object.as_pointer(), WORD])
        entry = ir.Function(module, shape, described.llvm_cpython_wrapper_name)
        builder = ir.IRBuilder(entry.append_basic_block())
        python = self.context.get_python_api(builder)
        values = self._unbox_arguments(builder, python, *entry.args)
        status, result = convention.call_function(
            builder, body, described.restype, described.argtypes, values, attrs=("noinline",)
        )
        with builder.if_then(status.is_ok, likely=True):
            with builder.if_then(status.is_none):
                python.return_none()
            builder.ret(python.from_native_value(described.restype, result))
        convention.raise_error(builder, python, status)
        builder.ret(python.get_null_object())
        self.library.add_ir_module(module)

    def _unbox_arguments(self, builder: Any, python: Any, own: Any, given: Any, count: Any) -> Any:
        described = self.fndesc
        objects = [own] if described.args[:1] == ("self",) else []
        wanted = len(described.argtypes) - len(objects)
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", count, WORD(wanted))):
            python.err_set_string(
                "PyExc_TypeError", f"{described.qualname} takes {wanted} arguments"
            )
            builder.ret(python.get_null_object())
        objects += (builder.load(builder.gep(given, [WORD(index)])) for index in range(wanted))
        values = []
        for kind, argument in zip(described.argtypes, objects, strict=True):
            unboxed = python.to_native_value(kind, argument)
            with cgutils.if_unlikely(builder, unboxed.is_error):
                builder.ret(python.get_null_object())
            values.append(unboxed.value)
        return values


@register_pass(mutates_CFG=True, analysis_only=False)
class _KernelLowering(NativeLowering):
    """The step of numba's pipeline that uses `_Lower`."""

    _name = "kcactors_lowering"
    lowering_class = _Lower


class KernelCompiler(compiler.Compiler):
    """Numba's pipeline, for a kernel."""

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_KernelLowering if step is NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
