"""Leaf rows from a matrix: used where they lie, or read into a store and checked."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from ninja_py.errors import InputError
from ninja_py.formats.cleaning import Cleaner, Remedies
from ninja_py.formats.matrix import Layout, MatrixReader
from ninja_py.formats.names import checked_names, given_names
from ninja_py.formats.settings import ReadSettings
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import (
    Input,
    Leaves,
    inspect_rows,
    mind_the_page_cache,
    open_leaf_store,
)
from ninja_py.pipeline.matrix_loader import MatrixLoader
from ninja_py.pipeline.options import flag
from ninja_py.pipeline.plan import Demand, Plan, make_plan
from ninja_py.storage.inspection import InspectedRows
from ninja_py.storage.paging import paged_in_meanwhile
from ninja_py.storage.rows import MemoryRows, WritableRows
from ninja_py.storage.triangle_rows import TriangleRows

_FOR_ALIGNMENTS = ("model", "alphabet", "collapse_identical", "bootstrap")


class MatrixInput(Input):
    def __init__(self, job: Job, reader: MatrixReader, settings: ReadSettings) -> None:
        self._job, self._reader, self._settings, self.name = job, reader, settings, reader.source
        given = [flag(name) for name in _FOR_ALIGNMENTS if getattr(job.options, name)]
        given += ["--leaf-rows computed"] * (job.options.leaf_rows == "computed")
        if given:
            raise InputError(
                f"{self.name}: this is a distance matrix, and {given[0]} needs an alignment, "
                "because it works on the columns; leave the option out"
            )
        self._remedies = Remedies(job.options.similarity, job.options.missing)
        self.demand = self._demand(reader.in_place is not None and not self._remedies.similarity)

    def load_uninspected(self, plan: Plan) -> Leaves | None:
        if plan.place != "in place":
            return None
        assert self._reader.in_place is not None
        mind_the_page_cache(self._reader.in_place)
        return Leaves(self._names(), InspectedRows(self._reader.in_place), "")

    def load(self, plan: Plan) -> Leaves:
        job, reader = self._job, self._reader
        if plan.place == "in place":
            assert reader.in_place is not None
            mind_the_page_cache(reader.in_place)
            found = inspect_rows(job, plan, reader.in_place)
            if found.is_clean and found.is_symmetric:
                return Leaves(self._names(), reader.in_place, found.digest)
            if not found.is_clean:
                self._refuse_bad_values(plan)
            plan = make_plan(job, self._demand(False), joins=job.command == "tree")
            job.monitor.note(f"The matrix needs mending, so a copy is made ({plan.place})")
            job.plan = plan
            job.begin()
        cleaner = Cleaner(reader, self._remedies)
        with self._empty_store(plan) as store:
            loader = MatrixLoader(job, plan, reader, cleaner, store)
            loader.read_rows()
        if cleaner.looks_like_percent_identity:
            job.monitor.warn(
                f"{self.name}: these values look like percent identity, not distance; "
                "if they are, this result is wrong: use --similarity"
            )
        names = self._names()
        loader.make_symmetric(names)
        return Leaves(names, store, reader.digest(), loader.commit)

    @contextmanager
    def _empty_store(self, plan: Plan) -> Iterator[WritableRows]:
        n, is_upper = self._reader.n, self._reader.layout.is_upper
        if plan.place == "disk":
            yield open_leaf_store(self._job, n)
            return
        store = TriangleRows(n, is_upper) if plan.keeps_a_triangle else MemoryRows.empty(n)
        with paged_in_meanwhile(store.values) if plan.threads > 1 else nullcontext():
            yield store

    def _demand(self, can_stay_in_place: bool) -> Demand:
        reader = self._reader
        return Demand(
            f"distance matrix of {reader.n:,} taxa, {reader.layout.value}",
            taxa=reader.n,
            distinct=reader.n,
            name_bytes=sum(map(len, reader.names)),
            reading_bytes=reader.working_bytes,
            can_stay_in_place=can_stay_in_place,
            is_triangle=reader.layout is not Layout.SQUARE,
        )

    def _names(self) -> list[str]:
        names = given_names(self.name, self._reader.names, self._settings)
        return checked_names(self.name, names, self._job.options.duplicate_names == "rename")

    def _refuse_bad_values(self, plan: Plan) -> None:
        """Find and name a bad value before asking for room to copy the matrix."""
        reader, monitor = self._reader, self._job.monitor
        with monitor.phase("checking the matrix", reader.n):
            for i, _, _ in Cleaner(reader, self._remedies).cleaned(reader.rows(plan.threads)):
                monitor.advance(i)
