"""A distance matrix that a program holds already."""

from dataclasses import replace
from typing import Any

import numpy as np

from ninja_py.errors import OptionError
from ninja_py.formats.matrices.array import ArrayMatrix, open_array
from ninja_py.formats.settings import ReadSettings


def open_object(source: Any, settings: ReadSettings) -> ArrayMatrix:
    own_names = None
    if hasattr(source, "ids") and hasattr(source, "condensed_form"):
        source, own_names = source.data, list(map(str, source.ids))
    elif hasattr(source, "columns") and hasattr(source, "to_numpy"):
        if list(source.columns) != list(source.index):
            raise OptionError("a data frame needs the same labels on its rows and its columns")
        source, own_names = source.to_numpy(), list(map(str, source.index))
    elif not hasattr(source, "dtype"):
        try:
            source = np.array(source, float)
        except (TypeError, ValueError):
            raise OptionError("the source needs to be a path, or an array of numbers") from None
    if settings.names is None:
        settings = replace(settings, listed_names=own_names)
    return open_array(source, settings)
