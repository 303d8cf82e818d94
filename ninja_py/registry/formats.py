"""Every kind of input, and every format."""

from ninja_py.registry.alignments import ALIGNMENT_FORMATS
from ninja_py.registry.calls import CALL_FORMATS
from ninja_py.registry.entries import Kind
from ninja_py.registry.matrices import MATRIX_FORMATS

KINDS = {
    "alignment": Kind("an alignment", "inputs.alignment:AlignmentInput"),
    "matrix": Kind("a distance matrix", "inputs.matrix:MatrixInput", takes_several_files=False),
    "profiles": Kind("a table of allele profiles", "inputs.profiles:ProfilesInput"),
    "genotypes": Kind("a set of genotypes", "inputs.genotypes:GenotypesInput"),
}
FORMATS = (*ALIGNMENT_FORMATS, *MATRIX_FORMATS, *CALL_FORMATS)
FORMAT_NAMES = tuple(dict.fromkeys(entry.name for entry in FORMATS if entry.name))
