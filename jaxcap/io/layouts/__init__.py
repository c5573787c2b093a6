"""A file for each layout. One that is added here is tried on every table, with no other change."""

import functools
import importlib
import pkgutil

from jaxcap.io.reading import Layout


@functools.cache
def by_name() -> dict[str, Layout]:
    modules = [importlib.import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    return {module.LAYOUT.name: module.LAYOUT for module in modules}
