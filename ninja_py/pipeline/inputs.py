"""The start of every job: open the input, and plan."""

from pathlib import Path

from ninja_py.formats.array_matrix import open_array
from ninja_py.formats.recognise import Sequences, open_input
from ninja_py.formats.settings import ReadSettings
from ninja_py.pipeline.from_alignment import AlignmentInput
from ninja_py.pipeline.from_matrix import MatrixInput
from ninja_py.pipeline.job import Job
from ninja_py.pipeline.leaves import Input
from ninja_py.pipeline.plan import RUNTIME_BYTES
from ninja_py.sizes import MIB


def examine_input(job: Job) -> Input:
    memory = max((job.memory - RUNTIME_BYTES) // 4, 8 * MIB)
    options, source = job.options, job.source
    names = Path(options.names) if options.names else job.given_names
    settings = ReadSettings(
        job.monitor, job.scratch, memory, job.threads, names, options.format, options.symmetrize
    )
    if not isinstance(source, str):
        return MatrixInput(job, open_array(source, settings), settings)
    opened = open_input(source, settings, job.stack)
    if isinstance(opened, Sequences):
        return AlignmentInput(job, opened, settings)
    return MatrixInput(job, opened, settings)
