"""Draw the table of peers: python -m bench.chart TABLES.json PICTURE."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure


def main(tables: Path, picture: Path) -> None:
    rows = json.loads(tables.read_text())["Beside the peers"]
    rows = sorted((row for row in rows if row["ratio"]), key=lambda row: row["work"])
    figure = Figure(figsize=(9, 0.42 * len(rows) + 1), dpi=110, layout="constrained")
    axes = figure.add_subplot()
    for place, row in enumerate(rows):
        theirs = float(row["its_seconds"].removeprefix("more than "))
        axes.barh(
            [place - 0.2, place + 0.2], [row["seconds"], theirs], 0.4, color=["#1f77b4", "#b0b0b0"]
        )
        caption = f" {row['peer'].split()[0]}: {row['ratio']}"
        axes.text(theirs, place + 0.2, caption, va="center", fontsize=8)
        axes.text(row["seconds"], place - 0.2, " ninja-py", va="center", fontsize=8)
    axes.set_yticks(
        range(len(rows)), [f"{row['work']}: {row['input']}" for row in rows], fontsize=8
    )
    axes.set(xlabel="seconds", ylim=(len(rows) - 0.4, -0.6), xlim=(0, 1.3 * axes.get_xlim()[1]))
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(picture)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
