"""Keep BLAS to one thread while many small problems are solved in a row."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Also a decorator. NumPy and SciPy each have a pool, whose idle threads starve the other's."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield
