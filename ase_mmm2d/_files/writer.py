from .._runtime.atomic_write import replacing as replacing
