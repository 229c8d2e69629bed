"""`load`: any saved result."""

from typing import Any

from osbm.api.validating import Validation
from osbm.checks import InputError, PathLike
from osbm.io.saved.fits import Groups, decode_fit, decode_selection
from osbm.io.saved.store import load_groups
from osbm.io.saved.validations import decode_findings


def _decode_validation(groups: Groups) -> Validation:
    return Validation(**decode_findings(groups))


def load(path: PathLike) -> Any:
    """The `Fit`, `Selection` or `Validation` that `save` wrote to `path`."""
    kind, groups = load_groups(path)
    decoders = {"Fit": decode_fit, "Selection": decode_selection, "Validation": _decode_validation}
    if kind not in decoders:
        raise InputError(f"{path} holds a {kind}, which this osbm cannot open. Upgrade osbm.")
    try:
        return decoders[kind](groups)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}.") from None
