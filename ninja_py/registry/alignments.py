"""The formats of alignments, in the order in which they are tried."""

from ninja_py.registry.entries import Format

_IN = "formats.alignments"

ALIGNMENT_FORMATS = (
    Format("stockholm", "alignment", f"{_IN}.stockholm:read", f"{_IN}.stockholm:recognise"),
    Format("nexus", "alignment", f"{_IN}.nexus:read", f"{_IN}.nexus:recognise"),
    Format("mega", "alignment", f"{_IN}.mega:read", f"{_IN}.mega:recognise"),
    Format("xmfa", "alignment", f"{_IN}.xmfa:read", f"{_IN}.xmfa:recognise"),
    Format(None, "alignment", f"{_IN}.foreign:refuse", f"{_IN}.foreign:recognise"),
    Format("fasta", "alignment", f"{_IN}.a3m:read_fasta_or_a3m", f"{_IN}.fasta:recognise"),
    Format("a3m", "alignment", f"{_IN}.a3m:read"),
    Format("msf", "alignment", f"{_IN}.msf:read", f"{_IN}.msf:recognise"),
    Format("clustal", "alignment", f"{_IN}.clustal:read", f"{_IN}.clustal:recognise"),
    Format("phylip", "alignment", f"{_IN}.phylip:read", f"{_IN}.phylip:recognise"),
    Format("phylip-sequential", "alignment", f"{_IN}.phylip:read_sequential"),
    Format("phylip-interleaved", "alignment", f"{_IN}.phylip:read_interleaved"),
    Format(None, "alignment", f"{_IN}.objects:read", f"{_IN}.objects:recognise", "object"),
)
