"""Choosing an alignment's alphabet and model, and saying where its data cannot bear them."""

from ninja_py.arrays import Array
from ninja_py.distances.sequences.alignment import Alignment
from ninja_py.distances.sequences.alphabets import (
    ALPHABETS,
    AMBIGUITY_CODES,
    DNA,
    PROTEIN,
    Alphabet,
    guess_alphabet,
)
from ninja_py.distances.sequences.census import Variation
from ninja_py.distances.sequences.models import Model
from ninja_py.errors import InputError
from ninja_py.formats.settings import ReadSettings
from ninja_py.inputs.capped_pairs import CapAdvice
from ninja_py.options import Options
from ninja_py.registry.entries import load
from ninja_py.registry.models import find_model, model_names_for

# With the alignment's own columns, the number compared must fit a tally's 32 bits.
_MOST_CONSTANT_SITES = 2_000_000_000
# Below these, an alignment's columns say too little about how it was made.
_FEWEST_SEQUENCES_TO_JUDGE, _FEWEST_COLUMNS_TO_JUDGE = 3, 5
# Of the columns, and of the letters that are not their column's commonest. Whole genes reach 0.6
# in the first. In the second, real SNPs have up to 0.05, and genes that vary everywhere over 0.1.
_MOSTLY_TWO_LETTERS, _FEW_THIRD_LETTERS = 0.75, 0.07
_FEWEST_AMBIGUITY_CODES = 10
_LARGE_FAMILY, _HARMLESS_SHARE_CAPPED = 50, 0.02
_FOR_VARIABLE_SITES = (
    "Use --model scaled or --model count, or say how many were taken out with --constant-sites N"
)


def check_fits_the_first_file(
    first: str, columns: int, source: str, record: tuple[str, bytes]
) -> None:
    """But for a protein's last `*`, which `Alignment` sees to."""
    name, letters = record
    if source != first and columns not in (len(letters), len(letters.removesuffix(b"*"))):
        raise InputError(
            f"{source}: {name!r} has {len(letters):,} columns, but {first} has {columns:,}. "
            "Several files must hold rows of one alignment; align these to the first, as by "
            "mafft --add --keeplength"
        )


def choose_alphabet(
    source: str, symbol_counts: Array, declared: str | None, settings: ReadSettings
) -> Alphabet:
    """By --alphabet, or else by what the file has `declared`, or else by the letters."""
    guess, asked = guess_alphabet(symbol_counts), settings.options.alphabet
    likely, remedy = guess.alphabet.name, "give --alphabet dna or --alphabet protein"
    is_contradicted = (asked or declared or likely) != likely and not guess.is_doubtful
    if asked:
        if is_contradicted:
            settings.monitor.note(f"The letters look like {likely}, but --alphabet says {asked}")
    elif is_contradicted:
        settings.stop_and_ask(
            f"{source}: the file says that it holds {declared}, but its letters look like "
            f"{likely}; {remedy}"
        )
    elif guess.is_doubtful and not declared:
        settings.stop_and_ask(
            f"{source}: {guess.base_share:.0%} of the letters are bases, so these may be "
            f"proteins, or DNA with many other codes; {remedy}"
        )
    return ALPHABETS[asked or declared or likely]


def choose_model(source: str, alphabet: Alphabet, settings: ReadSettings) -> Model:
    """Refuses a model that does not fit the alphabet, and options that do not fit the model."""
    options = settings.options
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
        _check_constant_sites(source, options.constant_sites, model, settings)
    return model


def _definition(name: str, alphabet: Alphabet) -> Model:
    entry = find_model(name, alphabet.name)
    assert entry is not None
    return load(entry.definition)


def _check_constant_sites(
    source: str, counts: list[int], model: Model, settings: ReadSettings
) -> None:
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
    if model.constants and len(counts) == 1 and counts[0]:
        settings.stop_and_ask(
            f"{source}: {model.name} needs the share of each base, which one count of constant "
            "columns does not give; use --constant-sites A,C,G,T, or --model k2p"
        )


def has_only_variable_sites(variation: Variation, sequences: int, options: Options) -> bool:
    """Whether the constant columns seem to have been taken out.

    Long divergence leaves no column constant either, but it makes third letters common. Among
    thousands of close relatives most variable columns have a third letter too, in only a few.
    """
    one, two, more, minority, third = variation
    all_vary_little = one == 0 and third <= _FEW_THIRD_LETTERS * minority
    return (
        options.constant_sites is None
        and sequences >= _FEWEST_SEQUENCES_TO_JUDGE
        and one + two + more >= _FEWEST_COLUMNS_TO_JUDGE
        and (_has_mostly_two_letters(variation) or all_vary_little)
    )


def _has_mostly_two_letters(variation: Variation) -> bool:
    one, two, more, *_ = variation
    return two >= _MOSTLY_TWO_LETTERS * (one + two + more)


def model_for_variable_sites(
    source: str, variation: Variation, corrected: Model, settings: ReadSettings
) -> Model:
    """What stands in for the `corrected` model, unless that was asked for."""
    options = settings.options
    if not (options.model or options.gamma or settings.has_older_defaults):
        name = "scaled" if settings.builds_tree else "count"
        return _definition(name, corrected.tallies.alphabet)
    # Otherwise the taxa are so many that a pair differs in few columns, and is hardly corrected.
    if _has_mostly_two_letters(variation):
        one, two, more, *_ = variation
        settings.stop_and_ask(
            f"{source}: {two + more:,} of {one + two + more:,} columns vary, most between just two "
            "letters, as in an alignment of variable sites only (snp-sites, snippy, Gubbins). "
            f"Without the constant columns, {corrected.name} overcorrects and can give a wrong "
            f"tree. {_FOR_VARIABLE_SITES}, which may be 0"
        )
    return corrected


def check_ambiguity_codes(
    source: str, alignment: Alignment, variation: Variation, settings: ReadSettings
) -> None:
    """They matter in proportion to the differences, which may be few beside the columns."""
    codes = int(alignment.letter_counts[:, AMBIGUITY_CODES].sum(dtype=int))
    are_many = codes >= max(_FEWEST_AMBIGUITY_CODES, variation.minority_letters / 4)
    if are_many and not settings.options.skip_ambiguous:
        settings.stop_and_ask(
            f"{source}: {codes:,} letters are ambiguity codes such as R and Y, beside "
            f"{variation.minority_letters:,} bases that differ from their column's commonest, so "
            "skipping the codes would hide much of the variation. If they stand for heterozygous "
            "calls, give the VCF or PLINK file in place of the alignment; if for uncertain ones, "
            "give --skip-ambiguous"
        )


def cap_advice(lacks_constant: bool, model: Model, distinct: int, options: Options) -> CapAdvice:
    """The remedies for saturation are those that docs/models.md gives the measurements for."""
    if not model.is_corrected:
        return CapAdvice(model.name)
    if lacks_constant:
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
