"""Files that are given by mistake, or that we do not read: each is refused by its name."""

import re
from typing import NoReturn

from ninja_py.formats.settings import ReadSettings
from ninja_py.formats.text.stream import Stream

_ALIGN = "which holds no alignment; align the sequences first, and give them as FASTA"
_CONVERT = "which is not read; save the alignment as FASTA"
_UNPACK = "unpack it, and give the file that is inside"
# How each starts, and what to say.
_FOREIGN = {
    rb"(?s:.{257})ustar[ \0]": f"a tar archive; {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a": f"an archive; {_UNPACK}",
    rb"PK\x03\x04": "a zip archive or an Office file; unpack it, or save it as plain text",
    rb"\x1f\x8b|\xfd7zXZ\0|\x28\xb5\x2f\xfd|BZh\d1AY&SY": f"compressed twice; {_UNPACK}",
    rb"\{\\rtf": "rich text; save it as plain text",
    rb"(?i:\s*<(!doctype html|html))": "a web page; download the file itself",
    rb"version https://git-lfs": "a pointer of Git LFS; fetch the file with git lfs pull",
    rb"@.*\n[A-Za-z.]+\r?\n\+": f"FASTQ, {_ALIGN}",
    rb"LOCUS {2,}\S+ +\d+ (bp|aa)": f"a GenBank file, {_ALIGN}",
    rb"ID {3}\S+.* (BP|AA)\.": f"an EMBL or UniProt file, {_ALIGN}",
    rb"BAM\x01|CRAM[\x01-\x04]|@(HD\tVN|SQ\tSN):": "mapped reads; call their variants first",
    rb"##maf\b": f"MAF, {_CONVERT}",
    # Its second line is a description, which FASTA would take for letters.
    rb">(P1|F1|D[LC1]|R[LC]|N[13]|XX);.*\n(?![A-Z.*\r-]*\n|[a-z.*\r-]*\n)": f"PIR, {_CONVERT}",
    rb"\s*\(+[^\s(),]+,\(*[^\s(),]+[,)]\S*;\s*\Z|\s*\(\(+[^\s(),]+:[\d.]+,": (
        "a tree; give an alignment or a distance matrix"
    ),
}


def recognise(stream: Stream, settings: ReadSettings) -> bool:
    return _description(stream) is not None


def refuse(stream: Stream, settings: ReadSettings) -> NoReturn:
    raise stream.error(f"this is {_description(stream)}")


def _description(stream: Stream) -> str | None:
    head = stream.peek(4096)
    return next((text for start, text in _FOREIGN.items() if re.match(start, head)), None)
