"""Large alignments that are made for one use, and deleted after it."""

import io
import lzma
import os
import random
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import zstandard

from bench.session import Session


@contextmanager
def genomes(session: Session, taxa: int) -> Iterator[Path]:
    """Near-identical sequences of 30,000 columns, with ragged ends and runs of N."""
    whole, draw = session.alignment("near-identical", taxa, 30_000), random.Random(1)
    with _scratch(session, "genomes.fa") as (path, out), open(whole, "rb") as lines:
        whole.unlink()
        for line in lines:
            if not line.startswith(b">"):
                line = bytearray(line)
                runs = [(draw.randrange(29_700), 300)] * (draw.random() < 0.3)
                for start, size in [(0, draw.randrange(60)), (29_940, 60), *runs]:
                    line[start : start + size] = b"N" * size
            out.write(line)
        lines.close()
        yield _on_disk(path, out)


@contextmanager
def gappy_rrna(session: Session, taxa: int) -> Iterator[Path]:
    """As SILVA aligns rRNA: 1,500 bases in 50,000 columns, a few insertions, dots at the ends."""
    draw = np.random.default_rng(1)
    columns = np.sort(draw.choice(np.arange(1000, 43_000), 1500, replace=False))
    lines = session.alignment("simulated", taxa, len(columns)).read_bytes().split()
    with _scratch(session, "rrna.fa") as (path, out):
        for header, letters in zip(lines[::2], lines[1::2], strict=True):
            row = np.full(50_000, ord("-"), np.uint8)
            row[draw.choice(columns[:-1], 10) + draw.integers(1, 4, 10)] = ord("A")
            row[columns] = np.frombuffer(letters, np.uint8)
            row[: columns[draw.integers(60)]] = row[columns[-draw.integers(1, 60)] :] = ord(".")
            out.write(b"%s\n%s\n" % (header, row.tobytes()))
        yield _on_disk(path, out)


@contextmanager
def real_genomes(session: Session, _taxa: int) -> Iterator[Path]:
    with _scratch(session, "real-genomes.fa") as (path, out):
        with lzma.open(session.real_data / "sarscov2-genomes.fa.xz") as packed:
            shutil.copyfileobj(packed, out)
        yield _on_disk(path, out)


@contextmanager
def shuffled_sarscov2(session: Session, taxa: int) -> Iterator[Path]:
    """The file is in the order of its tree, which no user's is."""
    with _scratch(session, "shuffled.fa") as (path, out):
        # On disk, since a child's peak memory is never reported below its parent's.
        with _scratch(session, "ordered.fa") as (_, ordered):
            unpacker = zstandard.ZstdDecompressor(max_window_size=1 << 31)
            with zstandard.open(session.real_data / "sarscov2-364k.fa.zst", dctx=unpacker) as file:
                starts = []
                for line in io.BufferedReader(file):
                    starts += [ordered.tell()] * line.startswith(b">")
                    ordered.write(line)
            records = list(zip(starts, [*starts[1:], ordered.tell()], strict=True))
            for start, stop in random.Random(1).sample(records, taxa):
                ordered.seek(start)
                out.write(ordered.read(stop - start))
        yield _on_disk(path, out)


@contextmanager
def _scratch(session: Session, name: str) -> Iterator[tuple[Path, BinaryIO]]:
    path = session.folder / name
    try:
        with open(path, "w+b") as file:
            yield path, file
    finally:
        path.unlink(missing_ok=True)


def _on_disk(path: Path, file: BinaryIO) -> Path:
    """Only then can it be taken out of the page cache."""
    file.flush()
    os.fsync(file.fileno())
    return path
