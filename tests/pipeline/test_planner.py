"""The planner is pure, so it is tried here on machines and inputs that we do not have."""

import re
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ninja_py.errors import ResourceError
from ninja_py.inputs.base import InputSize, Offer
from ninja_py.jobs.machine.budget import Budget
from ninja_py.matrices.passes import sweep_bytes
from ninja_py.nj.rows.live_rows import fetching_bytes
from ninja_py.options import Options
from ninja_py.pipeline.footprint import Task
from ninja_py.pipeline.method_needs import MethodNeeds, method_needs
from ninja_py.pipeline.planner import Machine, for_replicates, make_plan
from ninja_py.sizes import GIB, MIB, RUNTIME_BYTES, parse_size

COPY, IN_PLACE = Offer(("memory", "disk"), None), Offer(("in place",), None)
SUMMED = Offer(("disk",), None, making_bytes=80 * MIB)


def computed(cost, **costs):
    places = "computed", "memory", "disk"
    return Offer(places, None, nanoseconds_per_pair=cost, is_triangle=True, **costs)


def plan_for(taxa, offers, memory=4 * GIB, disk=10_000 * GIB, threads=8, tree=True, **options):
    chosen = Options(**options)
    method = method_needs(chosen, taxa) if tree else MethodNeeds()
    machine = Machine(Budget(memory, threads), disk, "/disk", False)
    return make_plan(Task(InputSize("", taxa, taxa), chosen, method), offers, machine)


@pytest.mark.parametrize(
    ("taxa", "offers", "case", "place"),
    [
        (10_000, [COPY], {}, "memory"),
        (10_000, [COPY], {"store": "hdf5"}, "disk"),
        (100_000, [COPY], {}, "disk"),
        (100_000, [COPY, IN_PLACE], {}, "in place"),
        (100_000, [COPY, IN_PLACE], {"store": "zarr"}, "disk"),
        (100_000, [COPY, replace(IN_PLACE, store="zarr")], {"store": "zarr"}, "in place"),
        (100_000, [COPY, IN_PLACE], {"store": "zarr", "layout": "2n"}, "in place"),
        (100_000, [computed(2)], {}, "computed"),
        (100_000, [computed(200)], {}, "disk"),
        (100_000, [computed(200)], {"disk": 10 * GIB}, "computed"),
        (2000, [computed(20)], {"tree": False}, "computed"),
        (2000, [computed(20_000)], {"tree": False}, "memory"),
    ],
)
def test_where_the_rows_live_in_4g(taxa, offers, case, place):
    assert plan_for(taxa, offers, **case).placement.place == place


@pytest.mark.parametrize(("memory", "taken"), [(8 * GIB, 2), (3 * GIB, 1), (1500 * MIB, 0)])
def test_the_quickest_offer_that_leaves_room_is_taken(memory, taken):
    offers = [SUMMED, computed(50, held_bytes=GIB), computed(5, held_bytes=2200 * MIB)]
    assert plan_for(20_000, offers, memory).offer is offers[taken]


def test_a_small_job_is_saved_if_it_is_slow():
    quick, slow = (plan_for(2000, [computed(cost)]) for cost in (20, 20_000))
    assert not quick.is_resumable
    assert slow.is_resumable and slow.placement.saves_the_triangle


def test_threads_are_given_up_before_a_job_is_refused():
    offers = [computed(20, thread_bytes=12 * MIB)]
    assert plan_for(5000, offers, 600 * MIB, threads=2).threads == 2
    assert 2 < plan_for(5000, offers, 600 * MIB, threads=64).threads < 64


@pytest.mark.parametrize(("taxa", "least"), [(3000, 3 * GIB), (30_000, GIB)])
def test_the_heaps_get_the_memory_that_rows_cannot_use(taxa, least):
    plan = plan_for(taxa, [IN_PLACE])
    assert plan.heap_run_bytes > least and plan.cached_rows >= taxa // 2 + 1024


JOBS = {
    "taxa": st.integers(1, 500_000),
    "threads": st.integers(1, 256),
    "offers": st.lists(
        st.sampled_from([COPY, SUMMED])
        | st.builds(
            computed,
            st.floats(0.1, 1000),
            held_bytes=st.integers(0, 2 * GIB),
            thread_bytes=st.integers(0, 50 * MIB),
        ),
        min_size=1,
        max_size=3,
    ),
    "layout": st.sampled_from(["rows", "2n"]),
    "admit": st.sampled_from([8, "all"]),
}


@settings(max_examples=300)
@given(memory=st.integers(300 * MIB, 64 * GIB), **JOBS)
def test_what_a_plan_gives_out_adds_up_to_no_more_than_the_budget(memory, taxa, threads, **job):
    try:
        plan = plan_for(taxa, memory=memory, threads=threads, **job)
    except ResourceError:
        assume(False)
    offer, placement = plan.offer, plan.placement
    matrix = (2 if placement.keeps_a_triangle else 4) * taxa**2 * (placement.place == "memory")
    held = RUNTIME_BYTES + 1200 * taxa + offer.held_bytes + plan.threads * offer.thread_bytes
    reading = sweep_bytes(taxa, plan.threads) + offer.making_bytes
    joining = plan.heap_bytes + plan.heap_run_bytes + plan.buffer_bytes
    joining += plan.cached_rows * 4 * taxa + fetching_bytes(taxa, plan.threads)
    assert held + matrix + max(reading, joining) <= memory
    assert plan.cached_rows >= 4 and 1 <= plan.threads <= threads


@settings(max_examples=100)
@given(**JOBS)
def test_the_memory_that_a_refusal_names_is_enough(taxa, offers, **job):
    with pytest.raises(ResourceError) as refusal:
        plan_for(taxa, offers, 200 * MIB, **job)
    named = parse_size(re.search(r"at least (\S+) of memory", str(refusal.value))[1])
    assert plan_for(taxa, offers, named, **job).offer in offers


def test_the_2n_layout_states_its_disk_and_is_refused_without_it():
    plan = plan_for(100_000, [computed(2)], layout="2n")
    assert 6 * 100_000**2 < plan.expected_disk < 8 * 100_000**2 and plan.is_resumable
    with pytest.raises(ResourceError, match=r"needs about \d+\.?\d?G of disk, but /disk has 50G"):
        plan_for(100_000, [computed(2)], disk=50 * GIB, layout="2n")


@pytest.mark.parametrize(
    ("offer", "case", "at_once"),
    [
        (computed(2), {}, 16),
        (computed(2), {"layout": "2n"}, 16),
        (computed(2), {"threads": 64}, 29),
        (computed(2), {"memory": 4 * GIB}, 1),
        # Only those whose rows all fit in memory can do without the disk.
        (computed(2), {"disk": 10 * GIB}, 13),
        # Dear distances are kept, if even one matrix of them fits.
        (computed(200), {}, 2),
        (computed(200), {"memory": 16 * GIB}, 7),
        # The main tree's store and each replicate's take 37G.
        (SUMMED, {"disk": 200 * GIB}, 3),
    ],
)
def test_replicates_of_100000_taxa_fill_the_cores_that_memory_and_disk_allow(offer, case, at_once):
    plan = plan_for(100_000, [offer], **{"memory": 64 * GIB, "threads": 16, **case})
    assert for_replicates(plan)[1] == at_once


def test_replicates_that_are_few_so_as_to_keep_their_matrices_do_keep_them():
    main = plan_for(100_000, [computed(200)], 64 * GIB, threads=16)
    shared, at_once = for_replicates(main)
    task = replace(main.task, is_replicate=True)
    plan = make_plan(task, [main.offer], shared.shared_among(at_once))
    assert (plan.placement.place, plan.threads) == ("memory", 8)


def test_replicates_share_only_the_disk_that_the_option_allows():
    plan = plan_for(100_000, [SUMMED], 64 * GIB, threads=16)
    limited = replace(plan, task=replace(plan.task, options=Options(disk="200G")))
    assert (for_replicates(plan)[1], for_replicates(limited)[1]) == (16, 3)


@settings(max_examples=200)
@given(memory=st.integers(300 * MIB, 256 * GIB), disk=st.integers(GIB, 1000 * GIB), **JOBS)
def test_each_replicate_has_a_plan_and_together_they_fit(memory, disk, taxa, offers, **job):
    try:
        main = plan_for(taxa, offers, memory, disk, **job)
    except ResourceError:
        assume(False)
    shared, at_once = for_replicates(main)
    options = replace(main.task.options, layout="rows")
    task = Task(main.task.size, options, method_needs(options, taxa), is_replicate=True)
    plan = make_plan(task, [main.offer], shared.shared_among(at_once))
    assert at_once * plan.machine.budget.memory <= memory
    assert at_once * plan.threads <= job["threads"]
    if at_once > 1:
        leaf_store = 4 * taxa**2 * (plan.placement.place == "disk")
        assert at_once * (leaf_store + plan.disk.bytes) <= disk
        assert plan.cached_rows >= min(taxa // 10, 4096) // 2
