"""Genotypes in arrays: a VCF Zarr store, or an array that a program holds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ninja_py.arrays import Array
from ninja_py.compiled.threads import spans
from ninja_py.distances.genotype_slots import MAX_PLOIDY, PAST_THE_PLOIDY, UNCALLED
from ninja_py.errors import InputError, NinjaError
from ninja_py.formats.calls.genotypes import BATCH_BYTES, Genotypes, Sites, ready
from ninja_py.formats.settings import ReadSettings
from ninja_py.sizes import MAX_TAXA

_CALLS, _SAMPLES = "call_genotype", "sample_id"
_HIGHEST_ALLELE = np.iinfo(np.int16).max
_ARRAY = "the array"


def is_vcf_zarr(path: Path, settings: ReadSettings) -> bool:
    return any((path / name).is_dir() for name in (_CALLS, "variant_position"))


def open_vcf_zarr(path: Path, settings: ReadSettings) -> Genotypes:
    import zarr

    def member(name: str) -> Any:
        if not (path / name).is_dir():
            return None
        metadata = [path / name / file for file in (".zarray", "zarr.json")]
        if any(b"pickle" in file.read_bytes().lower() for file in filter(Path.exists, metadata)):
            raise InputError(f"{path}: {name} is pickled, and is never loaded; store it as text")
        return zarr.open_array(path / name, mode="r")

    with _noticing_damage(path):
        calls, samples, filters, filter_ids = map(
            member, (_CALLS, _SAMPLES, "variant_filter", "filter_id")
        )
        if calls is None or samples is None:
            raise InputError(
                f"{path}: this store has no {_CALLS} or no {_SAMPLES}; give a VCF Zarr store that "
                "has samples and GT"
            )
        names = _as_text(samples[: MAX_TAXA + 1].tolist())
        if calls.ndim != 3 or calls.shape[1] != len(names):
            raise ValueError(f"{_CALLS} has the shape {calls.shape} for {len(names):,} samples")
        _warn_of_absent_chunks(path, calls, settings)
        is_failure = None
        if filters is not None and filter_ids is not None:
            is_failure = ~np.isin(_as_text(filter_ids[:].tolist()), ["PASS", "."])

    def read(start: int, stop: int) -> tuple[Array, Array | None]:
        with _noticing_damage(path):
            if is_failure is None:
                return calls[start:stop], None
            return calls[start:stop], ~(filters[start:stop] & is_failure).any(axis=1)

    return _in_batches(str(path), names, calls.shape, calls.chunks[0], read, settings)


def _warn_of_absent_chunks(path: Path, calls: Any, settings: ReadSettings) -> None:
    """zarr reads them as the fill value, which may be honest or may stand for lost data."""
    absent = calls.nchunks - calls.nchunks_initialized
    if absent > 0 and (calls.fill_value or 0) >= 0:
        settings.monitor.warn(
            f"{path}: {absent:,} of the {calls.nchunks:,} chunks of {_CALLS} are absent, and were "
            "read as reference calls; if the store was not copied whole, copy it again"
        )


def is_array_of_calls(source: Any, settings: ReadSettings) -> bool:
    return len(getattr(source, "shape", ())) == 3 and np.dtype(source.dtype).kind in "iu"


def open_array(source: Any, settings: ReadSettings) -> Genotypes:
    """Alleles as `[site, sample, k]`, or diploids' dosages as `[sample, site]`."""
    names = None
    if hasattr(source, "columns") and hasattr(source, "to_numpy"):
        names = _as_text(source.index)
        with _needing_numbers():
            source = source.to_numpy(np.float32, na_value=np.nan)
    elif not hasattr(source, "dtype"):
        with _needing_numbers():
            source = np.array(source, np.float32)
    shape = tuple(source.shape)
    if len(shape) not in (2, 3) or np.dtype(source.dtype).kind not in "iufb":
        raise InputError(
            f"{_ARRAY}: {source.dtype} of shape {shape} is not genotypes; give alleles as "
            "[site, sample, ploidy], or dosages as [sample, site]"
        )
    has_dosages = len(shape) == 2

    def read(start: int, stop: int) -> tuple[Array, None]:
        if has_dosages:
            return _calls_of_dosages(source[:, start:stop]), None
        return _unmasked(source[start:stop]), None

    shape = (shape[1], shape[0], 2) if has_dosages else shape
    return _in_batches(_ARRAY, names or _as_text(range(shape[1])), shape, 1, read, settings)


def _in_batches(
    source: str, names: list[str], shape: tuple[int, ...], chunk: int,
    read: Callable[[int, int], tuple[Array, Array | None]], settings: ReadSettings,
) -> Genotypes:  # fmt: skip
    """`read(start, stop)` gives calls, and which sites pass. It is quickest for whole chunks."""
    sites, samples, ploidy = shape
    if not 0 < ploidy <= MAX_PLOIDY:
        raise InputError(
            f"{source}: the last axis of {shape} is the ploidy, which must be 1 to {MAX_PLOIDY}; "
            "give alleles as [site, sample, ploidy]"
        )
    height = BATCH_BYTES // (2 * ploidy * samples + 64) + 1
    batches_at_once = min(-(-chunk // height), max(settings.memory // BATCH_BYTES, 1))
    done = 0

    def batches() -> Iterator[Callable[[], Sites]]:
        nonlocal done
        for start, done in spans(0, sites, height * batches_at_once):
            calls, passes = read(start, done)
            for first, last in spans(0, len(calls), height):
                passed = None if passes is None else passes[first:last]
                yield ready(Sites(_checked(source, calls[first:last]), passed))

    return Genotypes(source, names, batches(), lambda: done / max(sites, 1))


def _unmasked(values: Any) -> Array:
    """A plain array in which what was masked, or NaN, is uncalled."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(np.float32), UNCALLED)
    values = np.asarray(values)
    return np.where(np.isnan(values), UNCALLED, values) if values.dtype.kind == "f" else values


def _calls_of_dosages(dosages: Any) -> Array:
    dosages = _unmasked(dosages).T
    if len(odd := dosages[(dosages > 0) & (dosages != 1) & (dosages != 2)]):
        raise InputError(
            f"{_ARRAY}: {odd[0]:g} is not a dosage; give 0, 1 or 2, and NaN or a negative number "
            "for a missing call"
        )
    calls = np.stack([dosages > 0, dosages > 1], axis=2).astype(np.int16)
    calls[dosages < 0] = UNCALLED
    return calls


def _checked(source: str, calls: Array) -> Array:
    if calls.size and (
        not int(np.clip(calls.min(), -9.0, 0.0)) >= PAST_THE_PLOIDY
        or calls.max() > _HIGHEST_ALLELE
        or (calls.dtype.kind == "f" and (calls % 1).any())
    ):
        raise InputError(
            f"{source}: alleles must be whole numbers from 0, with {UNCALLED} for a missing one "
            f"and {PAST_THE_PLOIDY} past a call's ploidy; recode them"
        )
    return np.array(calls, np.int16, order="C")


def _as_text(names: Any) -> list[str]:
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


@contextmanager
def _needing_numbers() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise InputError(f"{_ARRAY}: genotypes must be numbers ({error}); recode them") from None


@contextmanager
def _noticing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (NinjaError, MemoryError):
        raise
    except Exception as error:  # zarr and its codecs fail in many ways on garbled bytes.
        raise InputError(
            f"{path}: this VCF Zarr store cannot be read ({error}); copy or make it again"
        ) from error
