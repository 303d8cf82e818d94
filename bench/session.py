"""One benchmark run: its settings, its inputs, and the tables that it prints."""

import gzip
import json
import lzma
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench.measure import NINJA

ROOT = Path(__file__).parent.parent
REAL = {
    "flu-h3": "flu-h3.fa.gz",
    "sarscov2": "sarscov2-100k.fa.xz",
    "pdz": "pdz.fa.gz",
    "sarscov2-364k": "sarscov2-364k.fa.zst",
    "sarscov2-genomes": "sarscov2-genomes.fa.xz",
}


@dataclass
class Session:
    folder: Path
    real_data: Path
    repeats: int
    threads: int
    taxa: int | None
    only: list[str]
    json_path: Path | None
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    last_table: str = ""

    def wants(self, *labels: str) -> bool:
        """Whether every word of --only occurs among these labels."""
        return all(word in " ".join(labels) for word in self.only)

    def has(self, name: str) -> bool:
        if name in REAL and not (self.real_data / REAL[name]).exists():
            print(f"missing input: {self.real_data / REAL[name]}", flush=True)
            return False
        return True

    def alignment(self, name: str, taxa: int, columns: int = 300) -> Path:
        """A plain FASTA file: simulated, or the first sequences of a real one."""
        path = self.folder / (
            f"{name}-{taxa}.fa" if name in REAL else f"{name}-{taxa}x{columns}.fa"
        )
        if path.exists():
            return path
        if name in REAL:
            source = self.real_data / REAL[name]
            with (
                (gzip if source.suffix == ".gz" else lzma).open(source) as lines,
                open(path, "wb") as out,
            ):
                seen = 0
                for line in lines:
                    seen += line.startswith(b">")
                    if seen > taxa:
                        break
                    out.write(line)
        else:
            shape = "yule" if name == "simulated" else name
            arguments = ["--shape", shape, "--taxa", str(taxa), "--columns", str(columns)]
            subprocess.run([*NINJA, "simulate", *arguments, "-o", path], check=True)
        return path

    @contextmanager
    def matrix(self, alignment: Path, kind: str) -> Iterator[Path]:
        """Its matrix as `lower`, `square`, `npy` or our own `phy`, deleted after use."""
        path = alignment.with_suffix(f".{kind}")
        try:
            command = [sys.executable, "-m", "bench.peer_matrix", alignment, kind, path]
            if kind == "phy":
                command = [*NINJA, "dist", alignment, "-o", path, "--quiet"]
            subprocess.run(command, check=True, cwd=ROOT)
            yield path
        finally:
            path.unlink(missing_ok=True)

    def record(self, table: str, **cells: Any) -> None:
        """Print a row of a Markdown table as soon as it is known."""
        rows = self.tables.setdefault(table, [])
        if table != self.last_table:
            self.last_table, heading = table, " | ".join(cells).replace("_", " ")
            print(f"\n### {table}\n\n| {heading} |\n|{'---|' * len(cells)}")
        rows.append(cells)
        shown = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells.values())
        print(f"| {' | '.join(shown)} |", flush=True)
        if self.json_path:
            self.json_path.write_text(json.dumps(self.tables, indent=1) + "\n")
