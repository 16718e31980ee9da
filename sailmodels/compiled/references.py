"""Passing named tuples of arrays between kernels by address.

numba passes a tuple as all the words of all its arrays, some hundreds for the solver's state. That made
calls slow, and compiling several times slower.
"""

from typing import TYPE_CHECKING, Any, TypeVar

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

Bundle = TypeVar("Bundle")


class Reference(types.Type):
    """The address of a named tuple. Its fields read as the tuple's do."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.name})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        field = reference.target[reference.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(Reference)
def _read_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    # Kernels that take references loop over a block's few columns, where SIMD code only costs time.
    builder.function.attributes.add("optsize")
    index = reference.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, index)
    return field if isinstance(reference.target[index], types.BaseNamedTuple) else builder.load(field)


if TYPE_CHECKING:

    def by_reference(bundle: Bundle) -> Bundle: ...

    def by_value(reference: Bundle) -> Bundle: ...

else:

    @intrinsic
    def by_reference(typing_context: Any, bundle: Any) -> Any:
        """Copy a named tuple to the caller's stack and return its address, good until the caller returns."""

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return cgutils.alloca_once_value(builder, arguments[0])

        return Reference(bundle)(bundle), generate

    @intrinsic
    def by_value(typing_context: Any, reference: Any) -> Any:
        """The named tuple at an address."""
        return reference.target(reference), lambda context, builder, signature, arguments: builder.load(arguments[0])
