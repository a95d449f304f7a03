"""Imports a package that only an optional extra installs."""

from importlib import import_module, metadata
from typing import Any

from designopt.errors import InputError


def import_extra(module: str, extra: str) -> Any:
    package = module.partition(".")[0]
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        # The command names the packages themselves, since designopt may have come from a file or from git.
        requirements = (line.partition(";") for line in metadata.requires("designopt") or ())
        wanted = " ".join(f'"{name.strip()}"' for name, _, when in requirements if extra in when)
        raise InputError(
            f"{package}, of designopt's extra [{extra}], is not installed. Run: pip install {wanted}"
        ) from None
    return import_module(module)
