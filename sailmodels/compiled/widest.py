"""LLVM keeps to 256-bit vectors on most processors that have 512. Loops that convert int8 gain from the wider."""

from typing import TYPE_CHECKING, Any

from numba.core import types
from numba.extending import intrinsic

if TYPE_CHECKING:

    def use_widest_vectors() -> None: ...

else:

    @intrinsic
    def use_widest_vectors(typing_context: Any) -> Any:
        """In the kernel that calls this. Other processors ignore it."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add() lacks it.
            return context.get_dummy_value()

        return types.none(), generate
