"""Which field or flag a typed name means."""

from collections.abc import Sequence

from pipeline.errors import UsageError
from pipeline.model.fields import FLAG_MASKS, FLAGS_FIELD
from pipeline.model.rays import Sweep


def name_meant(sweeps: Sequence[Sweep], typed: str) -> str:
    """In any case, unless two names differ only by case. One of the sweeps must have the field."""
    fields = [*dict.fromkeys(name for sweep in sweeps for name in sweep.fields), FLAGS_FIELD]
    if typed in fields or typed in FLAG_MASKS:
        return typed
    alike = [name for name in fields if name.upper() == typed.upper()]
    if not alike and typed.lower() in FLAG_MASKS:
        return typed.lower()
    if not alike:
        raise UsageError(
            f"the {'sweep' if len(sweeps) == 1 else 'volume'} has no field {typed.upper()}; "
            f"it has {', '.join(fields)}, and the flags {', '.join(FLAG_MASKS)}"
        )
    if len(alike) > 1 and typed.upper() not in alike:
        raise UsageError(f"{typed} may be {' or '.join(alike)}; spell it as one of them")
    return typed.upper() if typed.upper() in alike else alike[0]
