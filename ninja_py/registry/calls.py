"""The kinds, formats and models of allele profiles and genotypes."""

from ninja_py.registry.entries import Format, Kind, Model

CALL_KINDS: dict[str, Kind] = {}
CALL_FORMATS: tuple[Format, ...] = ()
CALL_MODELS: tuple[Model, ...] = ()
