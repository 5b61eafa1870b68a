"""The kinds that a file chooses among: oracles, schedulers, references, commands and metrics.

Each is one class, which says what keys it takes and what it does. Nothing outside this package compares a kind's name.
Every module here is imported, so a new one needs only to register its class.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
