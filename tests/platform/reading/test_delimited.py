import csv
import io
from itertools import cycle

import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, delimited, limits, read_table, unquoted
from discrim_assets.platform.runtime.database import Database


def rows(source):
    table = pq.read_table(source.rows.path).select(source.columns)
    return [table.column_names, *(list(row.values()) for row in table.to_pylist())]


@pytest.mark.parametrize(
    "text",
    [
        "a,b,c\n1,2,3\n4,,6",
        "sep=;\na;b;c\n1;2;3\n4;;6\n",
        "a|b|c\n1|2|3\n4||6\n\x1a",
        "a,b,c\n1,2,3,\n4,,6,\n",
        "a,b,c,\n1,2,3\n4,,6\n",
        "Stops, by town\nRun on:,2024-01-01\n\na,b,c\n1,2,3\n4,,6\n",
        "Stops, searches, and hits\n\na,b,c\n1,2,3\n4,,6\n",
        '"A title\nof two lines",,\n,,\na,b,c\n1,2,3\n4,,6\n',
        "\r\n\r\nTitle\r\n\r\na,b,c\r\n1,2,3\r\n4,,6\r\n",
        'a, "b" ,c\n1, "2" ,3\n4,"",6\n',
        "a,b,c\n1\0\0,2,3\n4,,6\n",
    ],
)
def test_layouts_that_hold_the_same_table(read, text):
    assert rows(read(text)) == [["a", "b", "c"], ["1", "2", "3"], ["4", None, "6"]]


def test_bars_inside_quoted_lines_are_not_taken_for_the_delimiter(read):
    assert rows(read('n,a,b\n0,"x\n|y","x\n|y"\n'))[1:] == [["0", "x\n|y", "x\n|y"]]


def test_a_quoted_value_that_ends_in_a_semicolon_does_not_swallow_the_file(read):
    table = rows(read('n,a\n0,"x;"\n1,y\n2,y\n3,y\n\n\n\n'))
    assert table[:3] == [["n", "a"], ["0", "x;"], ["1", "y"]]


def test_a_tie_goes_to_the_delimiter_that_closes_every_quote(read):
    assert rows(read('n,a,b\n0,";\n1;",\n')) == [["n", "a", "b"], ["0", ";\n1;", None]]


def test_a_regular_file_never_takes_the_slow_path(read, monkeypatch):
    monkeypatch.delattr(delimited, "write_batches")
    assert rows(read('Title\r\n\r\na,b\r\n"x\r\ny",\r\n\r\n1,2\r\n'))[1:] == [["x\r\ny", None], ["1", "2"]]


@pytest.mark.parametrize("bad", ["4,5", "4,5,6,7", "4,Smith, John,", "Source: the state"])
def test_a_ragged_row_is_named_or_dropped_on_request(read, bad):
    text = "a,b,c\n" + "1,2,3\n" * 400 + f"{bad}\n7,8,9\n"
    with pytest.raises(InputError, match=r"data\.csv, line 402, .*\[data\] ragged_rows"):
        read(text)
    attrition = read(text, ragged_rows="drop").attrition
    assert (attrition.rows_read, attrition.remaining) == (402, 401)


def test_padding_fills_short_rows_but_never_cuts_values(read):
    assert rows(read("a,b,c\n1,2,3\n4,5\n6,7,8\n", ragged_rows="pad"))[2] == ["4", "5", None]
    with pytest.raises(InputError, match="line 3"):
        read("a,b\n1,2\n3,4,5\n6,7\n", ragged_rows="pad")


def test_stray_quotation_marks_do_not_swallow_rows_silently(read):
    with pytest.raises(InputError, match="line 3, has a quotation mark"):
        read('a,b,c\n1,2,3\n4,5,"6\n7,8,9\n')
    assert "Data row 2 has a quoted value" in read('a,b,c\nx,2,3\n",5,6\n",8,9\n').notes[0]


def test_empty_and_repeated_header_rows_are_counted(read):
    source = read("a,b\n1,2\n,\n  \n\ufeffa,b\n3,4\n")
    assert rows(source)[1:] == [["1", "2"], ["3", "4"]]
    assert source.attrition.dropped == (("Empty rows", 2), ("Repeated header rows", 1))
    assert read("a\n1\n\n2\n").attrition.dropped == (("Empty rows", 1),)


def test_unnamed_row_numbers_do_not_shift_the_columns(read):
    expected = [["column 1", "a", "b"], ["1", "x", "5"], ["2", "y", "6"]]
    assert rows(read('"a","b"\n"1","x",5\n"2","y",6\n')) == expected
    assert rows(read(",a,b\n1,x,5\n2,y,6\n")) == expected


def test_header_row_and_delimiter_options(read):
    assert rows(read("x,y\na,b\n1,2\n", header_row=2)) == [["a", "b"], ["1", "2"]]
    assert rows(read('a   b\n 1  "x y"\n', delimiter="space")) == [["a", "b"], ["1", "x y"]]


def test_clashing_headers_stay_apart(read):
    source = read("Race,race,n,n,source_row,Stop Date\n1,2,3,4,5,6\n")
    found = [source.find_column(name, "key") for name in ("Race", "race", "n (2)", "source_row", "stop_date")]
    assert [source.rows.frame()[name][0] for name in found] == ["1", "2", "4", "5", "6"]
    with pytest.raises(InputError, match=r'"n \(1\)" or "n \(2\)"'):
        source.find_column("n", "key")


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("侯愤把壕侯", "gbk"),
        ("Québec", "cp850"),
        ("Québec", "mac_roman"),
        ("Şanlıurfa Muğla İzmir", "cp1254"),
        ("Αθήνα Πάτρα", "cp1253"),
        ("Rīga Liepāja Šiauliai", "cp1257"),
        ("Plzeň Přerov Děčín", "cp1250"),
        ("東京 さいたま", "cp932"),
        ("서울 부산", "cp949"),
        ("القاهرة", "cp1256"),
    ],
)
def test_a_named_encoding_overrides_the_guess(read, word, encoding):
    assert rows(read(f"town,n\n{word},1\n".encode(encoding), encoding=encoding))[1][0] == word


@pytest.mark.parametrize("word", ["Cañon City", "Évry", "O’Neil", "São Paulo", "Müller", "Besançon"])
def test_a_few_western_accents_are_read_and_the_guess_is_named(read, word):
    table = read(f"town,searched\nAmes,no\n{word},yes\n".encode("cp1252"))
    assert rows(table)[2][0] == word
    assert any("Windows-125" in note for note in table.notes)


@pytest.mark.parametrize(("name", "town"), [("czech", "Plzeň"), ("icelandic", "Þorlákshöfn")])
def test_a_whole_files_code_page_is_guessed(read, case, name, town):
    content = (case("platform/code-page-guess") / f"{name}.csv").read_bytes()
    assert any(town in row for row in rows(read(content)))


def test_unmarked_utf16(read):
    assert rows(read("town,n\nQuébec,1\n".encode("utf-16-be")))[1][0] == "Québec"


def test_too_many_columns_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 2)
    with pytest.raises(InputError, match="3 columns; the limit is 2"):
        read("a,b,c\n1,2,3\n")


CELLS = st.text("ab1é,;\t|\"'\n\\ ", max_size=6).map(str.strip)


@pytest.mark.slow
@given(
    body=st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    titles=st.lists(st.sampled_from(["", "Report", '"Two\nlines"', "# note"]), max_size=3),
)
def test_whatever_a_csv_writer_writes_is_read_back(
    tmp_path_factory, body, delimiter, ending, encoding, titles
):
    # A row with one value looks like one more title, so over a quarter of the rows must hold more.
    wide_rows = 1 + sum(map(any, body))
    assume(not any(titles) or 4 * wide_rows > sum(map(bool, titles)) + 1 + len(body))
    table = [["n", "first", "second"], *([str(n), *cells] for n, cells in enumerate(body))]
    text = io.StringIO()
    text.write("".join(title + ending for title in titles))
    for row in table:
        # The writer quotes a line break only if it is part of its own line ending.
        csv.writer(line := io.StringIO(), delimiter=delimiter).writerow(row)
        text.write(line.getvalue()[:-2] + ending)
    (path := tmp_path_factory.mktemp("csv") / "a.csv").write_bytes(text.getvalue().encode(encoding))
    assert rows(read_table([path])) == [[cell or None for cell in row] for row in table]


@pytest.mark.slow
@given(
    body=st.lists(
        st.lists(st.sampled_from(["", "x", " 1 ", "é", "\ufeff", "NA", "\\", "'"]), min_size=2, max_size=4),
        min_size=1,
        max_size=12,
    ),
    endings=st.lists(st.sampled_from(["\n", "\r\n", "\r", "\n\n"]), min_size=1, max_size=2),
    widths=st.sampled_from([[3], [3], [2, 3, 4]]),
)
def test_a_file_without_quotes_is_split_as_the_general_reader_would(tmp_path_factory, body, endings, widths):
    lines = ["a,b,c", "1,2,3", *(",".join(row if len(row) in widths else (row * 2)[:3]) for row in body)]
    text = "".join(line + ending for line, ending in zip(lines, cycle(endings)))
    (path := tmp_path_factory.mktemp("plain") / "a.csv").write_bytes(text.encode())

    def outcome(**patches):
        with pytest.MonkeyPatch.context() as patch:
            for name, value in patches.items():
                patch.setattr(delimited if hasattr(delimited, name) else unquoted, name, value)
            try:
                source = read_table([path], ReadOptions())
            except InputError as error:
                return str(error)
        # The careful reader drops a leading space at once, and the others leave it for typing to drop.
        return [[cell and cell.lstrip(" ") for cell in row] for row in rows(source)], source.attrition

    expected = outcome(read_unquoted=lambda *given: None)
    assert outcome() == outcome(_STRETCH_BYTES=40, _PIECE_BYTES=16) == expected


def test_stretches_of_a_long_file_keep_their_order_and_a_late_quote_is_honoured(read, monkeypatch):
    monkeypatch.setattr(unquoted, "_STRETCH_BYTES", 1000)
    monkeypatch.setattr(unquoted, "_PIECE_BYTES", 300)
    table = [["a", "b"], *([str(n), "x" * (n % 7) or None] for n in range(3000))]
    text = "".join(f"{first},{second or ''}\n" for first, second in table)
    assert rows(read(f'{text}9,"y"')) == [*table, ["9", "y"]]
    monkeypatch.delattr(delimited, "_read_regular")
    assert rows(read(text.rstrip())) == table


@given(
    st.lists(st.sampled_from([b"a", b"1", b",", b";", b'"', b"\n", b"\r", b" ", b"\0", b"\xe9"]), max_size=30)
)
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, pieces):
    (path := tmp_path_factory.mktemp("bytes") / "a.csv").write_bytes(b"".join(pieces))
    try:
        source = read_table([path], ReadOptions())
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        assert source.attrition.remaining == len(source.rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line", "File_Row_Number"])
def test_rows_keep_their_numbers_when_many_threads_read_them(read, name):
    count, filler = 300_000, "x" * 120  # several of DuckDB's buffers and row groups
    source = read(f"{name},filler\n" + "".join(f"{n},{filler}\n" for n in range(1, count + 1)))
    with Database(rows=source.rows) as db:
        assert db.value(f"select count(*) from rows where {name}::int = source_row") == count
    frame = source.rows.frame(["source_row", name])
    assert list(frame) == ["source_row", name]
    assert frame["source_row"].tolist() == frame[name].astype(int).tolist() == list(range(1, count + 1))
    assert source.rows.frame(["source_row"]).shape == (count, 1)


@pytest.mark.parametrize("ragged_rows", [None, "drop"])
@pytest.mark.parametrize(
    ("written", "note"),
    [
        (r'"told \"taken\" by phone"', 'told "taken" by phone'),
        (r'"\"no\""', '"no"'),
        (r'"a 5\" pipe in C:\\"', 'a 5" pipe in C:\\'),
        ('"he said \\"no\\"\tand left"', 'he said "no"\tand left'),
        ('"C:\\"', "C:\\"),
    ],
)
def test_a_quotation_mark_may_be_escaped_by_a_backslash(read, written, note, ragged_rows):
    lines = ["listing\tnote\treply", *(f'"L{n}"\t""\t1' for n in range(30)), f'"L30"\t{written}\t0']
    rows = read("\n".join(lines) + "\n", "audit.tab", ragged_rows=ragged_rows).rows.frame()
    assert len(rows) == 31
    assert rows["note"].dropna().tolist() == [note]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("807|202003\n723|202004\n", {}),
        ("\ufeff807,202003,\r\n723,202004,\r\n", {}),
        ("sep=;\n807;202003\n723;202004\n", {}),
        ("Loans\nV1,V2\n807,202003\n723,202004\n", {"header_row": 2}),
        ("score,month\n807,202003\n723,202004\n", {}),
    ],
)
def test_column_names_may_be_given(read, text, keys):
    rows = read(text, column_names=["score", "month"], **keys).rows.frame(["score", "month"])
    assert rows.to_numpy().tolist() == [["807", "202003"], ["723", "202004"]]


def test_a_workbook_may_lack_a_header_but_a_typed_file_cannot(tmp_path):
    loans = pd.DataFrame({"score": [807.0, 723.0], "month": [202003.0, 202004.0]})
    options = ReadOptions(column_names=["score", "month"])
    loans.to_excel(tmp_path / "loans.xlsx", header=False, index=False)
    assert read_table([tmp_path / "loans.xlsx"], options).rows.frame(["score", "month"]).equals(loans)
    loans.to_parquet(tmp_path / "loans.parquet")
    with pytest.raises(InputError, match=r"Remove \[data\] column_names"):
        read_table([tmp_path / "loans.parquet"], options)


@pytest.mark.parametrize("names", [["a", "b"], ["a", "b", "c", "d"]])
def test_column_names_must_cover_the_columns(read, names):
    with pytest.raises(InputError, match=r"has 3 column\(s\), but \[data\] column_names gives"):
        read("1,2,3\n4,5,6\n", column_names=names)
