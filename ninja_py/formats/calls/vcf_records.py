"""The kernel that turns the records of a VCF into an array of calls."""

from ninja_py.arrays import Array, Record, record
from ninja_py.compiled.jit import inline, int64, kernel, uint64
from ninja_py.distances.genotype_slots import PAST_THE_PLOIDY, UNCALLED

# What `parse_records` may stop at.
WRONG_COLUMNS, NOT_A_GENOTYPE, NO_SUCH_ALLELE, NEEDS_MORE_PLOIDY = 1, 2, 3, 4

_TAB, _NEWLINE, _RETURN, _COLON, _COMMA, _DOT, _SLASH, _BAR, _ZERO, _HASH = b"\t\n\r:,./|0#"
_G, _T = b"GT"
_PASS = tuple(b"PASS")
_ALT, _FILTER, _FORMAT = 4, 6, 8
_MOST_ALLELES = 32_000


def new_state() -> Record:
    """The lines and sites that are done, the records with no GT, and the current sample."""
    return record(lines=0, sites=0, without_genotypes=0, sample=0)


@kernel
def parse_records(text: Array, calls: Array, passed: Array, state: Record) -> int:
    """Fill `calls[site, sample, k]` and `passed[site]` from lines; return 0 or a fault."""
    at = 0
    while at < len(text):
        if text[at] == _HASH:
            return WRONG_COLUMNS
        if text[at] != _NEWLINE and text[at] != _RETURN:
            at, problem = _parse_record(text, at, calls, passed, state)
            if problem:
                return problem
        while _byte(text, at) != _NEWLINE:
            at += 1
        at += 1
        state.lines += 1
    return 0


@inline
def _byte(text: Array, at: int) -> int:
    return int64(text[uint64(at)])


@inline
def _field_end(text: Array, at: int) -> int:
    while _byte(text, at) != _TAB and _byte(text, at) != _NEWLINE:
        at += 1
    return at


@inline
def _parse_record(
    text: Array, at: int, calls: Array, passed: Array, state: Record
) -> tuple[int, int]:
    """Returns a place on the record's line, and 0 or what is wrong."""
    alleles, passes, key = 1, True, -1
    for column in range(_FORMAT + 1):
        end = _field_end(text, at)
        if text[end] != _TAB:
            return end, WRONG_COLUMNS
        is_dot = end == at + 1 and text[at] == _DOT
        if column == _ALT and not is_dot:
            alleles += 1 + _count(text, at, end, _COMMA)
        elif column == _FILTER and not is_dot:
            passes = end == at + len(_PASS)
            for k in range(len(_PASS) * passes):
                passes &= text[at + k] == _PASS[k]
        elif column == _FORMAT:
            key = _place_of_genotype(text, at, end)
        at = end + 1
    if key < 0:
        state.without_genotypes += 1
        columns = 1
        while _byte(text, at) != _NEWLINE:
            columns += _byte(text, at) == _TAB
            at += 1
        return at, 0 if columns == calls.shape[1] else WRONG_COLUMNS
    site, passed[state.sites] = calls[state.sites], passes
    for sample in range(len(site)):
        if (
            not key
            and sample < len(site) - 1
            and _is_plain_diploid(text, at, alleles, site[sample])
        ):
            at += 4
            continue
        at, problem = _parse_call(text, at, key, min(alleles, _MOST_ALLELES), site[sample])
        at = _field_end(text, at)
        if not problem and (_byte(text, at) == _NEWLINE) != (sample == len(site) - 1):
            problem = WRONG_COLUMNS
        if problem:
            state.sample = sample
            return at, problem
        at += 1
    state.sites += 1
    return at - 1, 0


@inline
def _count(text: Array, start: int, stop: int, sign: int) -> int:
    count = 0
    for at in range(start, stop):
        count += text[at] == sign
    return count


@inline
def _place_of_genotype(text: Array, start: int, stop: int) -> int:
    """Which of FORMAT's keys is GT, from 0; or -1."""
    for at in range(start, stop - 1):
        is_key = (at == start or text[at - 1] == _COLON) and (
            at + 2 == stop or text[at + 2] == _COLON
        )
        if is_key and text[at] == _G and text[at + 1] == _T:
            return _count(text, start, at, _COLON)
    return -1


@inline
def _is_plain_diploid(text: Array, at: int, alleles: int, call: Array) -> bool:
    """Read a call such as 0/1 that a tab follows, with no branch on its alleles."""
    if len(call) != 2 or at + 3 >= len(text):
        return False
    first, second = _byte(text, at) - _ZERO, _byte(text, at + 2) - _ZERO
    sign, digits = _byte(text, at + 1), uint64(min(alleles, 10))
    call[0], call[1] = first, second
    is_pair = ((sign == _SLASH) | (sign == _BAR)) & (_byte(text, at + 3) == _TAB)
    return is_pair & (uint64(first) < digits) & (uint64(second) < digits)


@inline
def _parse_call(text: Array, at: int, key: int, alleles: int, call: Array) -> tuple[int, int]:
    """Read one sample's GT. Returns where it ends, and 0 or what is wrong."""
    for k in range(len(call)):
        call[k] = PAST_THE_PLOIDY
    while key:
        if text[at] == _TAB or text[at] == _NEWLINE:
            # A sample may leave out its last values.
            call[0] = UNCALLED
            return at, 0
        key -= text[at] == _COLON
        at += 1
    # Since VCF 4.4 the first allele may have a sign of phase too.
    at += _byte(text, at) == _SLASH or _byte(text, at) == _BAR
    for k in range(len(call)):
        allele = _byte(text, at) - _ZERO
        at += 1
        if 0 <= allele <= 9:
            while 0 <= _byte(text, at) - _ZERO <= 9 and allele < alleles:
                allele = 10 * allele + _byte(text, at) - _ZERO
                at += 1
            if allele >= alleles:
                return at, NO_SUCH_ALLELE
        elif allele == _DOT - _ZERO:
            allele = UNCALLED
        else:
            return at - 1, NOT_A_GENOTYPE
        call[k] = allele
        sign = _byte(text, at)
        if sign != _SLASH and sign != _BAR:
            has_ended = sign in (_TAB, _COLON, _NEWLINE, _RETURN)
            return at, 0 if has_ended else NOT_A_GENOTYPE
        at += 1
    return at, NEEDS_MORE_PLOIDY
