import pytest

from ninja_py.errors import InputError
from ninja_py.formats.name_index import NameIndex
from ninja_py.formats.sheets import read_rows
from ninja_py.formats.trees.metadata import Metadata, chosen_columns
from ninja_py.monitor import Monitor
from tests.helpers import write

TIPS = ["a", "b, c", "=d"]
HOSTS = {"a": "cow", "b, c": "pig", "=d": "hen"}
ROWS = 'a,cow,1\n"b, c",pig,2\n=d,hen,3\n'


def column_of(content, column=None, tips=TIPS, monitor=None):
    taxa, wanted, monitor = NameIndex(tips), [column] if column else [], monitor or Monitor()
    table = Metadata("m", read_rows(str(write("m", content)), taxa, monitor), taxa, wanted, monitor)
    ((_, heading),) = chosen_columns([table], wanted)
    return heading, {tips[tip]: value for tip, value in table.values(heading).items()}


@pytest.mark.parametrize("column", [None, "host"])
@pytest.mark.parametrize(
    "content",
    [
        f"name,host,year\n{ROWS}",
        f"Table S1\n\nname,host,year\nnot a tip,cat,0\n{ROWS}",
        f"Samples; all,,\n,,\nname,host,year\n{ROWS},,\nSource: us,,\n",
        f"Samples, 2024\nname,host,year\n{ROWS}",
        f",host,year\n{ROWS}",
        f"host,year\n{ROWS}",
        "sep=|\r\nname|host\r\na|cow\r\nb, c|pig\r\n=d|hen\r\n",
        "\ufeffsep=;\nTitle\nhost;name\ncow;a\npig;b, c\nhen;'=d\n",
        "\thost\tyear, month, day\tname\n0\tcow\t1\ta\n1\tpig\t2\tb, c\n2\then\t3\t=d\n",
    ],
)
def test_layouts(content, column):
    assert column_of(content, column, monitor=(monitor := Monitor())) == ("host", HOSTS)
    assert monitor.warnings == []


def test_a_table_without_a_header_as_cluster_writes_it():
    assert column_of("0\ta\n0\tb, c\n1\t=d\n") == ("column 1", {"a": "0", "b, c": "0", "=d": "1"})


def test_accents_and_letter_case_need_not_be_stored_alike():
    found = column_of("Name,Host\nGo\u0308k,cow\n\u00e9,pig\n", "host", ["G\u00f6k", "e\u0301"])
    assert found == ("Host", {"G\u00f6k": "cow", "e\u0301": "pig"})


def test_tips_that_are_named_after_files_match_the_ids_of_a_sheet():
    tips = ["run 1/S1.fasta", "S2_contigs.fa.gz", "out/S3/contigs.fasta", "S4", "England/S5/2022"]
    tips += ["GCF_000005845.2_ASM584v2_genomic.fna", "a/S6.fa", "b/S6.fa", "S7.fa"]
    ids = ["S1", "S2", "S3", "S4.fna", "2022", "GCF_000005845.2", "S6", "S7", "S7.fa"]
    sheet = "id,host\n" + "".join(f"{name},h{k}\n" for k, name in enumerate(ids))
    expected = {tips[k]: f"h{k}" for k in (0, 1, 2, 3, 5, 8)}
    assert column_of(sheet, None, tips) == ("host", expected)


def test_two_columns_that_could_be_the_names():
    column_of("row,name,host\n1,2,cow\n2,1,pig\n", "host", ["1", "2"], monitor := Monitor())
    assert "columns 1 and 2 both hold" in monitor.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name\na\n", "a column of names with others beside it"),
        ("name,host\nx,cow\n", "no tip, such as 'a', is in any column"),
        ("name,year\na,1\n", "no column 'host'; choose from year"),
        ("name,host\na,cow\na,pig\n", "'a' has two rows that disagree"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(InputError, match=message):
        column_of(content, "host")
