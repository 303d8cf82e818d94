"""Choosing an alignment's alphabet and model, and saying where its data cannot bear them."""

from ninja_py.arrays import Array
from ninja_py.distances.alignment import Alignment
from ninja_py.distances.alphabets import (
    ALPHABETS,
    AMBIGUITY_CODES,
    DNA,
    PROTEIN,
    Alphabet,
    guess_alphabet,
)
from ninja_py.distances.census import Variation
from ninja_py.distances.models import Model
from ninja_py.errors import InputError
from ninja_py.inputs.capped_pairs import CapAdvice
from ninja_py.monitor import Monitor
from ninja_py.options import Options
from ninja_py.registry.entries import load
from ninja_py.registry.models import find_model, model_names_for

# With the alignment's own columns, the number compared must fit a tally's 32 bits.
_MOST_CONSTANT_SITES = 2_000_000_000
# Below these, an alignment's columns say too little about how it was made.
_FEWEST_COLUMNS_TO_JUDGE, _FEWEST_SEQUENCES_TO_JUDGE, _FEWEST_AMBIGUITY_CODES = 20, 4, 10
_LARGE_FAMILY, _HARMLESS_SHARE_CAPPED = 50, 0.02
_FOR_VARIABLE_SITES = "Use --model count, or say how many were taken out with --constant-sites N"


def choose_alphabet(
    symbol_counts: Array, declared: str | None, options: Options, monitor: Monitor
) -> Alphabet:
    """By --alphabet, or else by what the file has `declared`, or else by the letters."""
    guess = guess_alphabet(symbol_counts)
    if options.alphabet:
        if options.alphabet != guess.alphabet.name and not guess.is_doubtful:
            monitor.note(
                f"The letters look like {guess.alphabet.name}, but --alphabet says "
                f"{options.alphabet}"
            )
        return ALPHABETS[options.alphabet]
    if declared:
        if declared != guess.alphabet.name and not guess.is_doubtful:
            monitor.warn(
                f"The file says that it holds {declared}, and is taken so, but its letters look "
                f"like {guess.alphabet.name}. If they are, give --alphabet {guess.alphabet.name}"
            )
        return ALPHABETS[declared]
    if guess.is_doubtful and guess.alphabet is DNA:
        monitor.warn(
            f"The sequences are taken as DNA, although {1 - guess.base_share:.0%} of their letters "
            "are not bases; those are skipped, as ambiguity codes are. If they are peptides, give "
            "--alphabet protein; --alphabet dna confirms the guess"
        )
    elif guess.is_doubtful:
        monitor.warn(
            f"The sequences are taken as protein, although {guess.base_share:.0%} of their letters "
            "could be bases. If they are DNA, give --alphabet dna; --alphabet protein confirms "
            "the guess"
        )
    return guess.alphabet


def choose_model(source: str, alphabet: Alphabet, options: Options) -> Model:
    """Refuses a model that does not fit the alphabet, and options that do not fit the model."""
    entry = find_model(options.model, alphabet.name)
    fitting = model_names_for(alphabet.name)
    if entry is None:
        raise InputError(
            f"{source}: the model {options.model} is not for {alphabet.name} sequences; choose "
            f"from {', '.join(fitting)}, or use --alphabet if they are not {alphabet.name}"
        )
    model: Model = load(entry.definition)
    if options.gamma and not model.is_corrected:
        corrected = [name for name in fitting if _definition(name, alphabet).is_corrected]
        raise InputError(
            f"{source}: --gamma needs a model that corrects for repeated changes, and "
            f"{model.name} does not; leave it out, or choose from {', '.join(corrected)}"
        )
    if options.constant_sites:
        _check_constant_sites(source, options.constant_sites, model)
    return model


def _definition(name: str, alphabet: Alphabet) -> Model:
    entry = find_model(name, alphabet.name)
    assert entry is not None
    return load(entry.definition)


def _check_constant_sites(source: str, counts: list[int], model: Model) -> None:
    if model.tallies.counts_gap_runs:
        raise InputError(
            f"{source}: {model.name} counts runs of gaps, which depend on where the constant "
            "columns stood; give the whole alignment in place of --constant-sites"
        )
    if len(counts) > 1 and model.tallies.alphabet is not DNA:
        raise InputError(
            f"{source}: these are protein sequences, so --constant-sites takes one count"
        )
    if sum(counts) > _MOST_CONSTANT_SITES:
        raise InputError(
            f"{source}: --constant-sites is over the limit of {_MOST_CONSTANT_SITES:,}; "
            "with so many, --model count gives nearly the same tree without them"
        )


def warn_of_unknown_constant_bases(model: Model, options: Options, monitor: Monitor) -> None:
    counts = options.constant_sites or []
    if model.constants and len(counts) == 1 and counts[0]:
        monitor.warn(
            f"{model.name} needs the share of each base, and the constant columns are taken to "
            "have the same shares as the others. If you know theirs, give --constant-sites A,C,G,T"
        )


def lacks_constant_sites(
    variation: Variation, distinct: int, model: Model, options: Options
) -> bool:
    """Whether the model needs constant columns, and they seem to have been taken out.

    Long divergence leaves no column constant either, but it gives most a third letter.
    """
    one, two, more, _ = variation
    columns = one + two + more
    return (
        model.is_corrected
        and options.constant_sites is None
        and columns >= _FEWEST_COLUMNS_TO_JUDGE
        and distinct >= _FEWEST_SEQUENCES_TO_JUDGE
        and one <= 0.05 * columns
        and two >= 0.75 * columns
    )


def warn_of_variable_sites_only(variation: Variation, model: Model, monitor: Monitor) -> None:
    one, two, more, _ = variation
    monitor.warn(
        f"{two + more:,} of {one + two + more:,} columns vary, most between just two letters, as "
        "in an alignment of variable sites only (snp-sites, snippy, Gubbins). Without the constant "
        f"columns, {model.name} overcorrects and can give a wrong tree. {_FOR_VARIABLE_SITES}"
    )


def warn_of_ambiguity_codes(alignment: Alignment, variation: Variation, monitor: Monitor) -> None:
    """They matter in proportion to the differences, which may be few beside the columns."""
    skipped = int(alignment.letter_counts[:, AMBIGUITY_CODES].sum(dtype=int))
    if skipped >= max(_FEWEST_AMBIGUITY_CODES, variation.minority_letters / 4):
        monitor.warn(
            f"{skipped:,} letters are ambiguity codes such as R and Y, beside "
            f"{variation.minority_letters:,} bases that differ from their column's commonest. "
            "The codes are skipped, so much of the variation goes unseen. If they stand for "
            "heterozygous calls, give the VCF or PLINK file in place of the alignment"
        )


def cap_advice(variation: Variation, model: Model, distinct: int, options: Options) -> CapAdvice:
    """The remedies for saturation are those that docs/models.md gives the measurements for."""
    if not model.is_corrected:
        return CapAdvice(model.name)
    if lacks_constant_sites(variation, distinct, model, options):
        cause = "The likely cause is that the constant columns are missing"
        return CapAdvice(model.name, f"{cause}. {_FOR_VARIABLE_SITES}")
    is_protein = model.tallies.alphabet is PROTEIN
    if options.gamma:
        remedy = "--gamma stretches long distances: raise it, or leave it out"
    elif is_protein or model.name == "jc":
        remedy = "Leave out any that do not belong; --refine bnni mends part of the harm"
    else:
        remedy = "On such data --model jc gives better trees, as its long distances are less noisy"
    return CapAdvice(
        model.name,
        "The likely cause is very distant, misaligned or unrelated sequences, so trust the deep "
        f"branches little. {remedy}",
        _HARMLESS_SHARE_CAPPED if distinct >= _LARGE_FAMILY else 0.0,
        expects_fragments=is_protein,
    )
