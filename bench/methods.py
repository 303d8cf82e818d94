"""Each method and search, on an easy and a hard input."""

from bench.measure import median, run_ninja
from bench.session import Session
from ninja_py.sizes import format_size

# The options, and the most taxa that they are run on.
_METHODS = {
    "": 20_000,
    "--method bionj": 20_000,
    "--method fnj": 20_000,
    "--method stc": 20_000,
    "--refine bnni": 20_000,
    "--search quadtree": 20_000,
    "--search buckets": 20_000,
    "--admit all": 20_000,
    "--search canonical": 5_000,
}
_SIZES = (2_000, 5_000, 20_000)
# Longer runs are made once; still longer ones are stopped.
_SECONDS_TO_REPEAT, _SECONDS_TO_STOP = 6, 75


def main(session: Session) -> None:
    for name in filter(session.has, ("simulated", "flu-h3")):
        for options, most in _METHODS.items():
            if session.wants(name, options or "nj"):
                _one_method(session, name, options, most)
    if session.wants("bnni", "50000"):
        arguments = [session.alignment("simulated", 50_000), "--refine", "bnni", "--memory", "2G"]
        measured = run_ninja([*arguments, "--threads", session.threads], session.folder)
        session.record(
            "NJ with BNNI on 50,000 simulated taxa in 2G",
            seconds=measured.seconds,
            of_which_refining=measured.report["seconds"]["refining"],
            passes=measured.report["counts"]["refining_passes"],
            memory=format_size(measured.peak_memory),
        )


def _one_method(session: Session, name: str, options: str, most: int) -> None:
    def once(taxa: int):
        arguments = [session.alignment(name, taxa), "--threads", session.threads, *options.split()]
        return run_ninja(arguments, session.folder, limit=_SECONDS_TO_STOP)

    # Compiles whatever this method needs.
    once(500)
    cells = {}
    for taxa in [session.taxa] if session.taxa else _SIZES:
        cells[f"{taxa:,}"] = "-"
        if taxa <= most:
            runs = [once(taxa)]
            runs += [
                once(taxa)
                for _ in range(session.repeats - 1)
                if runs[0].seconds < _SECONDS_TO_REPEAT
            ]
            largest = median(runs)
            cells[f"{taxa:,}"] = (
                f"over {_SECONDS_TO_STOP}" if largest.was_stopped else largest.seconds
            )
            viewed = largest.report.get("counts", {}).get("pairs_viewed")
            cells.update(
                memory=format_size(largest.peak_memory),
                pairs_viewed=f"{viewed / 1e6:,.0f}M" if viewed else "-",
            )
    last = {key: cells.pop(key, "-") for key in ("memory", "pairs_viewed")}
    session.record(
        "Methods: seconds by taxa", input=name, options=options or "(default)", **cells, **last
    )
