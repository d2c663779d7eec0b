"""Finds SoapySDR's Python binding, which is not on PyPI, and loads its driver modules."""

import functools
import importlib
import importlib.util
import os
import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from teflow.errors import InputError

INSTALL = "run `sudo apt install --no-install-recommends python3-soapysdr` or `conda install -c conda-forge soapysdr`"
PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_QUIET = {
    "UHD_LOG_CONSOLE_LEVEL": ("warning", "UHD_LOG_LEVEL"),
    "UHD_LOG_FASTPATH_DISABLE": ("1", "UHD_LOG_LEVEL"),  # its O, L and U, which teflow counts
    "BLADERF_LOG_LEVEL": ("warning", "BLADERF_LOG_LEVEL"),
}
"""For libraries with a logger of their own: a variable, its value, and the user's variable that overrules it."""
load_errors: dict[str, str] = {}
"""For each driver module that this process has tried: why it would not load, or ""."""


def soapy(module: Path | None = None) -> Any:
    """The SoapySDR module, with only the driver in the file `module` loaded, or else the installed ones.

    Drivers start threads, so call this after any fork.
    """
    library = binding()
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:  # drivers announce each setting, which buries their warnings
        library.setLogLevel(library.SOAPY_SDR_WARNING)
        for name, (value, overruling) in _QUIET.items():
            if overruling not in os.environ:
                os.environ.setdefault(name, value)
    if module is None:
        for path in library.listModules():
            load(path)
    elif load(module):
        raise InputError(f"cannot load the driver {module}: {describe_loader()}")
    return library


def describe_loader() -> str:
    """All that explains a missing driver, on one line."""
    library = binding()
    results = [f"{path} ({error or 'loaded'})" for path, error in load_errors.items()]
    return (
        f"SoapySDR has ABI {library.getABIVersion()} and searches {', '.join(library.listSearchPaths())};"
        f" modules: {', '.join(results) or 'none'}"
    )


def load(module: Path | str) -> str:
    """Load a driver module once. Returns what went wrong, or ""."""
    library, path = binding(), os.path.realpath(module)
    if path not in load_errors or load_errors[path]:
        error = library.loadModule(path)
        if error.endswith("already loaded"):
            error = ""
        refused = [f"{name}: {why}" for name, why in dict(library.getLoaderResult(path)).items() if why]
        load_errors[path] = " ".join((error or "; ".join(refused)).split())
    return load_errors[path]


def drivers() -> list[str]:
    """The keys of the drivers that are loaded."""
    results = [dict(binding().getLoaderResult(path)) for path in load_errors]
    return sorted({name for result in results for name, error in result.items() if not error})


@functools.cache
def binding() -> Any:
    """The SoapySDR module, with no driver loaded yet."""
    try:
        if "SoapySDR" in sys.modules or importlib.util.find_spec("SoapySDR"):
            return importlib.import_module("SoapySDR")
        roots = [sys.base_prefix, os.environ.get("CONDA_PREFIX", ""), "/usr/local", "/usr", "/opt/homebrew"]
        folder = find_folder(roots)
        _import_file("_SoapySDR", _extensions(folder)[0])
        return _import_file("SoapySDR", folder / "SoapySDR.py")
    except InputError:
        raise
    except Exception as error:  # the binding's own ABI check raises plain Exception
        cause = " ".join(str(error).split())
        raise InputError(
            f"SoapySDR's Python binding is broken ({cause}); it must match libSoapySDR and Python {PYTHON}: {INSTALL}"
        ) from None


def find_folder(roots: list[str]) -> Path:
    """Where the system or conda keeps a binding for this version of Python."""
    patterns = ["lib*/python3*/*-packages/SoapySDR.py", "Lib/site-packages/SoapySDR.py"]
    folders = [
        file.parent for root in roots if root for each in patterns for file in sorted(Path(root).glob(each))
    ]
    for folder in folders:
        if _extensions(folder) and PYTHON in (_versions(folder) or {PYTHON}):
            return folder
    if others := sorted({version for folder in folders for version in _versions(folder)}):
        raise InputError(
            f"SoapySDR's binding in {folders[0]} is for Python {', '.join(others)}, but this is {PYTHON}:"
            f" install teflow in a venv made by python{others[-1]}, or run `conda install -c conda-forge soapysdr`"
        )
    raise InputError(f"radios need SoapySDR's Python binding, which is not on PyPI: {INSTALL}")


def _extensions(folder: Path) -> list[Path]:
    return [path for suffix in EXTENSION_SUFFIXES if (path := folder / f"_SoapySDR{suffix}").is_file()]


def _versions(folder: Path) -> set[str]:
    """The Pythons that a binding was built for, by the names of its folder and its compiled half."""
    names = [folder.parent.name, *(path.name for path in folder.glob("_SoapySDR*"))]
    return {f"3.{minor}" for name in names for minor in re.findall(r"python-?3\.?(\d+)", name)}


def _import_file(name: str, path: Path) -> Any:
    """Putting the folder on sys.path would expose all the system's other packages."""
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
