"""Results in the formats that NINJA writes."""

from ninja_py.formats import text_output
from ninja_py.formats.decimals import format_row_to_six_places
from ninja_py.formats.newick import format_tree
from ninja_py.pipeline.build_tree import build_tree, plan_tree
from ninja_py.pipeline.clustering import find_clusters, format_clusters
from ninja_py.pipeline.inputs import examine_input
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.output import opened_output, write_text
from ninja_py.pipeline.plan import make_plan


def run(job: Job, out_type: str, cutoff: float) -> None:
    if out_type == "c":
        write_text(format_clusters(*find_clusters(job, cutoff)), job.output)
    elif out_type == "d":
        _write_matrix(job)
    else:
        built = build_tree(job, plan_tree(job))
        tree = built.table.rooted(built.tree.names)
        write_text(format_tree(tree, lambda length: f"{round(length, 5) + 0.0:.5f}"), job.output)


def _write_matrix(job: Job) -> None:
    source = examine_input(job)
    job.plan = make_plan(job, source.demand, joins=False)
    job.begin()
    leaves = source.load(job.plan)
    text_output.check_phylip_names(leaves.names)
    with job.monitor.phase("writing", leaves.rows.n), opened_output(job.output) as file:
        text_output.write_phylip(
            file, leaves.names, leaves.rows, job.plan.threads, job.monitor.advance,
            format_row_to_six_places,
        )  # fmt: skip
    source.finish()
