"""Strict JSON: an undefined number is null, and an infinite one is "inf"."""

import json
import math
from collections.abc import Mapping

import numpy as np


def json_text(document: object) -> str:
    """`document` as JSON that any parser reads."""
    return json.dumps(_plain(document), indent=1, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
