"""Imports a package that only an optional extra installs."""

from importlib import import_module
from typing import Any

from designopt.errors import InputError


def import_extra(module: str, extra: str) -> Any:
    package = module.partition(".")[0]
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise InputError(f'{package} is not installed. Run: pip install "designopt[{extra}]"') from None
    return import_module(module)
