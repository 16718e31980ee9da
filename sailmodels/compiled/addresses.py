"""Calling a kernel by its address.

numba compiles a callee again with each of its callers. One that is called by address is compiled once, by itself, and
only if a fit needs it: a Gaussian fit does not wait for the other families.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numba
from numba.core import types
from numba.extending import intrinsic

from .references import Reference

_ADDRESSES: dict[Any, int] = {}


def signature_of(*examples: Any, references: Collection[type] = ()) -> tuple[Any, ...]:
    return tuple(Reference(numba.typeof(own)) if type(own) in references else numba.typeof(own) for own in examples)


def address_of(function: Any, *examples: Any, references: Collection[type] = ()) -> int:
    """Of an entry point, compiled for arguments like these. `references` are passed by reference."""
    if function not in _ADDRESSES:
        signature = signature_of(*examples, references=references)
        function.compile(signature)
        compiled = function.overloads[signature]
        _ADDRESSES[function] = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return _ADDRESSES[function]


if TYPE_CHECKING:

    def call_at(address: int, arguments: tuple[Any, ...]) -> int: ...

else:

    @intrinsic
    def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
        """The result has a meaning only if the function returns an integer."""
        kinds = [types.unliteral(kind) for kind in arguments]

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = context.call_conv.get_function_type(types.int64, kinds).as_pointer()
            unpacked = [builder.extract_value(values[1], place) for place in range(len(kinds))]
            function = builder.inttoptr(values[0], pointer)
            return context.call_conv.call_function(builder, function, types.int64, kinds, unpacked)[1]

        return types.int64(address, arguments), generate
