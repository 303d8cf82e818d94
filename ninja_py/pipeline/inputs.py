"""The start of every job: open the input, and plan."""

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
    settings = ReadSettings(job.monitor, job.scratch, memory, job.threads)
    opened = open_input(job.source, settings, job.stack)
    return (
        AlignmentInput(job, opened) if isinstance(opened, Sequences) else MatrixInput(job, opened)
    )
