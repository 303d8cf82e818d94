"""Between a job and the planner: gathering its facts, showing the plan, and acting on it."""

from dataclasses import replace

from ninja_py.compiled.cache import processor_features
from ninja_py.inputs.base import Input, Leaves
from ninja_py.inputs.leaf_store import has_leaf_store, inspect_rows
from ninja_py.jobs.machine.budget import Budget
from ninja_py.jobs.request import Request
from ninja_py.jobs.workspace import Workspace
from ninja_py.methods.likelihood.needs import Needs
from ninja_py.pipeline.footprint import Task
from ninja_py.pipeline.method_needs import MethodNeeds
from ninja_py.pipeline.planner import Machine, Plan, make_plan, room_for_offers
from ninja_py.sizes import MIB, format_size

_KERNELS_OF_A_REFINEMENT, _KERNELS_OF_A_BOOTSTRAP, _KERNELS_OF_PLACING = (
    35 * MIB,
    30 * MIB,
    50 * MIB,
)
_KERNELS_OF_THE_LIKELIHOOD = 50 * MIB
_PLACES = {
    "memory": "in memory",
    "disk": "on disk",
    "computed": "computed from the input when wanted",
    "in place": "read in place",
}


def plan_job(
    request: Request,
    source: Input,
    budget: Budget,
    workspace: Workspace,
    method: MethodNeeds | None = None,
    output_bytes: int = 0,
    needs: Needs | None = None,
) -> Plan:
    """With no `method`, the plan of a job that only passes over the rows.

    `needs` are those of the likelihood, if that follows.
    """
    size, method = source.size, method or MethodNeeds()
    places_many = size.placed > 0 and size.taxa + size.placed > request.tuning.most_taxa_unsaved
    has_many_letters = needs and needs.leaves * needs.columns > request.tuning.most_letters_unsaved
    is_long_afterwards = bool(places_many or has_many_letters)
    task = Task(
        size,
        request.options,
        method,
        request.tuning,
        output_bytes,
        has_workdir=workspace.is_resumable or request.workdir is not None or is_long_afterwards,
        likelihood_bytes=needs.shared_bytes + needs.thread_bytes if needs else 0,
        has_leaf_store=has_leaf_store(workspace),
        moves_far=not workspace.workdir.was_begun_before_placing,
    )
    # A job of the older defaults fitted its limits without these.
    if not workspace.workdir.has_older_defaults:
        kernels = _KERNELS_OF_A_REFINEMENT * bool(request.options.refine)
        kernels += _KERNELS_OF_A_BOOTSTRAP * bool(request.options.bootstrap)
        kernels += _KERNELS_OF_PLACING * bool(size.placed or method.only_places)
        kernels += _KERNELS_OF_THE_LIKELIHOOD * request.options.maximises
        task = replace(task, spooled_bytes=workspace.spool_room.taken, compiler_bytes=kernels)
    free_disk = workspace.free_disk() + task.spooled_bytes
    counts_bits = "+avx512vpopcntdq" in processor_features()
    machine = Machine(budget, free_disk, str(workspace.scratch), counts_bits)
    offers = source.offers_to_place if method.only_places else source.offers
    return make_plan(task, offers(room_for_offers(task, budget), workspace.monitor), machine)


def describe(plan: Plan, workspace: Workspace) -> str:
    size, place = plan.task.size, plan.placement.place
    side = size.distinct if place == "memory" else size.taxa
    matrix = format_size((2 if plan.placement.keeps_a_triangle else 4) * side**2)
    memory = f"{format_size(plan.expected_memory)} of {format_size(plan.machine.budget.memory)}"
    folder = workspace.workdir.path if plan.is_resumable else workspace.scratch
    disk = f"up to about {format_size(plan.expected_disk)} in {folder}"
    if plan.disk.most_rebuilt > 1:
        disk += "; to fit, rows of small clusters are rebuilt, which is slower"
    placed = f"Placed:  {size.placed:,} with little data, on the tree of the other {size.taxa:,}\n"
    return (
        f"Input:   {size.summary}\n{placed if size.placed else ''}"
        f"Rows:    {_PLACES[place]}{'' if place == 'computed' else f' ({matrix})'}\n"
        f"Memory:  about {memory}\n"
        f"Disk:    {disk if plan.is_resumable or plan.task.spooled_bytes else 'none'}\n"
        f"Threads: {plan.threads}"
    )


def begin(request: Request, plan: Plan, workspace: Workspace) -> None:
    """The heavy work starts: open the work directory, if the plan calls for one."""
    workspace.monitor.choices.update(
        taxa=plan.task.size.taxa + plan.task.size.placed,
        rows=plan.placement.place,
        memory_budget=plan.machine.budget.memory,
        threads=plan.threads,
    )
    if placed := plan.task.size.placed:
        workspace.monitor.counts["taxa_placed"] = placed
    if plan.is_resumable:
        workspace.make_resumable(request)


def load_leaves(
    source: Input, request: Request, plan: Plan, workspace: Workspace, leaves: Leaves | None = None
) -> tuple[Leaves, Plan]:
    """Sound leaves, and the plan that they follow: another, if a matrix could not stay in place.

    `leaves` are those of this plan, if the caller has them already.
    """
    leaves, monitor = leaves or plan.offer.leaves(plan.placement, workspace), workspace.monitor
    if leaves.vet and not leaves.digest:
        leaves.digest = leaves.vet(inspect_rows(leaves.rows, plan.threads, monitor))
    if leaves.digest:
        return leaves, plan
    offers = source.offers(room_for_offers(plan.task, plan.machine.budget), monitor)
    copies = [offer for offer in offers if "in place" not in offer.places]
    plan = make_plan(plan.task, copies, plan.machine)
    monitor.note(f"The matrix needs mending, so a copy is made ({plan.placement.place})")
    begin(request, plan, workspace)
    return plan.offer.leaves(plan.placement, workspace), plan
