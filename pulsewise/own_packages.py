"""Our packages have everyday names, so a user's own `pipeline.py` or `consumers/` may come first on the path."""

import sys
import warnings
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import NoReturn

_NAMES = ("pipeline", "producers", "consumers")
_ROOT = Path(__file__).parents[1]


def import_own_packages() -> None:
    """Ours are taken from beside `pulsewise`. That cannot be done once the user's has been imported."""
    for name in _NAMES:
        ours, found = _ROOT / name / "__init__.py", _found(name)
        if found is None or not ours.is_file() or found.resolve() == ours.resolve():
            continue
        theirs = found.parent if found.name == "__init__.py" else found
        clash = f"{theirs} has the name of Pulsewise's own package `{name}`, and only one can be imported; rename it"
        if name in sys.modules:
            raise ImportError(clash, name=name, path=str(found))
        _import(name, ours, clash)
        if sys.argv[:1] != ["-m"] and Path(sys.argv[0]).name != found.name:  # else nobody means to import it
            warnings.warn(f"{clash} if you need it here", stacklevel=2)


def _found(name: str) -> Path | None:
    """What `import name` gives."""
    if module := sys.modules.get(name):
        place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), None)
    else:
        spec = find_spec(name)
        place = spec and spec.origin
    return Path(place) if place else None


def _import(name: str, file: Path, clash: str) -> None:
    def lacking(attribute: str) -> NoReturn:
        raise AttributeError(f"module {name!r} has no attribute {attribute!r}: {clash}")

    spec = spec_from_file_location(name, file)
    assert spec is not None and spec.loader is not None
    module: ModuleType = module_from_spec(spec)
    vars(module)["__getattr__"] = lacking
    sys.modules[name] = module
    spec.loader.exec_module(module)


import_own_packages()
