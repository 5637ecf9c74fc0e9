"""However a table is saved, it reads as the clean file does or is refused with the cause."""

import subprocess
import sys

import openpyxl
import pandas as pd
import pytest
import xlwt

from lcm_pymc import DataError, read_data
from lcm_pymc._data import limits

ROWS = [
    ["region", "age", "A", "B", "n"],
    ["Évora", 3.5, 1, 1, 1535],
    ["Évora", 12, 1, 0, 20],
    ["Porto", 0.25, 0, "", 7],
    ["Porto", 4, 0, 0, 70],
]
ROLES = {"tests": ["A", "B"], "stratum": "region", "covariates": "age", "count": "n"}


def written(delimiter=",", rows=ROWS):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


CLEAN = written()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "study.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path, **options)

    return read


@pytest.fixture(params=["xlsx", "xls"])
def workbook(request, tmp_path):
    def save(**sheets):
        path = tmp_path / f"study.{request.param}"
        is_new = request.param == "xlsx"
        book = openpyxl.Workbook() if is_new else xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name) if is_new else book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    if value != "":
                        sheet.cell(i + 1, j + 1, value) if is_new else sheet.write(i, j, value)
        book.save(path)
        return path

    return save


def assert_clean(data):
    assert data.to_frame().astype(object).fillna("").to_numpy().tolist() == ROWS[1:]


FORMS = {
    "clean": CLEAN,
    "semicolons": written(";"),
    "tabs": written("\t"),
    "bars": written("|"),
    "spaces": written(" ").replace("0  7", "0 NA 7"),
    "aligned": written("    ").replace("0        7", "0 NA 7").replace("\n", "  \n  "),
    "spaces after commas": written(", "),
    "decimal commas": written(";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("3.5", '"3,5"').replace("0.25", '"0,25"'),
    "comma in a count": CLEAN.replace("1535", '"1,535"'),
    "comma in a count beside semicolons": written(";").replace("1535", "1,535"),
    "space in a count": CLEAN.replace("1535", "1 535"),
    "narrow space in a count": CLEAN.replace("1535", "1\u202f535"),
    "exponent": CLEAN.replace("1535", "1.535E+03"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": written("\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("É", "E\u0301"),
    "declared separator": "sep=;\n" + written(";"),
    "title": "Survey of 2020, all regions\n\n" + CLEAN,
    "padded title": "Survey,,,,\n,,,,\n" + CLEAN,
    "footnote": CLEAN + "\nSource: field survey\n",
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "empty rows": CLEAN.replace("\n", "\n,,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "header in another case": CLEAN.replace("region,age,A,B", " Region ,AGE,a, b"),
    "total": CLEAN + "Total,,,,1632\n",
    "row names": written(
        " ", [ROWS[0], *([i + 1, *(c if c != "" else "NA" for c in r)] for i, r in enumerate(ROWS[1:]))]
    ),
    "remark over two lines": written(",", [[*ROWS[0], "remark"], *([*row, '"a,\nb"'] for row in ROWS[1:])]),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms(read, form):
    data = read(FORMS[form], **ROLES)
    assert_clean(data)
    assert (data.tests, data._origin.name) == (("A", "B"), "study.csv")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "title", ["", "Survey\n", "Results of the field survey of 2020\n\n", "Survey, 2020\n"]
)
def test_the_header_is_found_without_names(read, title, delimiter):
    data = read(title + "A,B,C\n1,1,1\n0,1,0\n0,0,0\n".replace(",", delimiter))
    assert (data.tests, data.n_subjects) == (("A", "B", "C"), 3)


def test_a_single_column_is_not_split_at_spaces(read):
    data = read("rapid test\nNot detected\n\nNot detected\nDetected\n")
    assert data.crosstab()["subjects"].tolist() == [1, 2]
    assert data._origin.excluded == {"no results": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("region,age,A,B,n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "neither delimited text"),
        ("<html><table></table></html>", "neither delimited text"),
        (b"PK\x03\x04 cut short", "cannot be read as an Excel workbook"),
        ("region,age,A,A,B,n\nx,3,1,0,1,5\n", "Duplicate columns: 'A'"),
        (CLEAN.replace("region", "regio"), "Unknown column 'region'. Did you mean 'regio'"),
        (CLEAN.replace("1535", "1,535"), "Row 2 has 6 cells"),
        (CLEAN.replace("1535", "1.535"), "'1.535' in 1 row, row 2.*decimal=','"),
        (CLEAN.replace("1535", "1.000"), "'1.000' in 1 row, row 2.*decimal=','"),
        (CLEAN.replace("1535", "-3"), "'-3' in 1 row, row 2. A count cannot be negative"),
        (CLEAN.replace("1535", "2.5"), "'2.5' in 1 row, row 2. A count must be a whole"),
        (CLEAN.replace("1535", ""), "an empty cell in 1 row, row 2"),
        (CLEAN.replace("1535", "1e30"), "limit"),
        (CLEAN.replace("0,,7", "0,7"), "row 4 there is no cell for column 'n'"),
        (written(" "), "Row 4 has 4 cells.*write NA"),
        (CLEAN.replace("Porto", '"Porto', 1), "quotation mark .* line 4"),
        (written(";").replace("3.5", "3,5"), "Use one mark"),
        (CLEAN + "Total,,,,1600\n", "total in row 6 is 1,600.*1,632"),
        (CLEAN.split("\n", 1)[1], "Unknown column"),
    ],
)
def test_faulty_files(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, **ROLES)


def test_ditto_marks_do_not_swallow_a_subject(read):
    with pytest.raises(DataError, match="quotation mark"):
        read('A,B,remark\n1,1,ill\n1,0,"\n0,0,"\n', tests=["A", "B"])


def test_an_ambiguous_mark_is_settled_by_decimal(read):
    content = "A;dose\n1;1,250\n0;2,500\n"
    with pytest.raises(DataError, match="decimals or thousands"):
        read(content, tests="A", covariates="dose")
    for decimal, doses in ((",", [1.25, 2.5]), (".", [1250, 2500])):
        assert (
            read(content, tests="A", covariates="dose", decimal=decimal).to_frame()["dose"].tolist() == doses
        )
    assert_clean(read(written(";").replace(".", ",").replace("1535", "1.535"), **ROLES, decimal=","))


def test_another_code_page_is_named_by_encoding(read):
    content = "town,A\nŁódź,1\n".encode("cp1250")
    assert "Windows-1252" in repr(read(content, stratum="town"))
    assert read(content, stratum="town", encoding="cp1250").strata == ("Łódź",)
    with pytest.raises(DataError, match="Unknown encoding"):
        read(content, encoding="polish")


@pytest.mark.parametrize("town", ["Москва".encode("cp1251"), "São Tomé".encode() + b"\xe9"])
def test_text_that_is_plainly_not_western_is_not_guessed(read, town):
    with pytest.raises(DataError, match="encoding="):
        read(b"town,A\n" + town + b",1\n", stratum="town")


def test_a_last_subject_with_unusual_codes_is_no_footnote(read):
    assert read("A,B\nR,S\nS,R\n\nR,\n", positive="R").n_subjects == 3


def test_paths_that_cannot_be_read(tmp_path, read, monkeypatch):
    with pytest.raises(DataError, match="There is no file"):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="Cannot read"):
        read_data(tmp_path)
    with pytest.raises(DataError, match="not a workbook"):
        read(CLEAN, sheet="results")
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(DataError, match="larger than the limit"):
        read(CLEAN)


def test_a_long_file_keeps_its_rows_in_order(read):
    frame = pd.DataFrame({"A": [1, 0, 0] * 40_000, "x": range(120_000)})
    data = read(frame.to_csv(index=False), tests="A", covariates="x")
    assert data._origin.index.equals(frame.index)
    assert (data.to_frame().iloc[data._origin.row, :2].to_numpy() == frame[["x", "A"]].to_numpy()).all()


def test_a_workbook_as_people_keep_it(workbook):
    rows = [["Survey"], [], *ROWS[:4], [], ["Porto", "4", "0", False, "70"], *[[]] * 300, ["checked by AB"]]
    assert_clean(read_data(workbook(empty=[], about=[["Read me"]], results=rows), **ROLES))


def test_a_table_away_from_the_corner(workbook):
    assert_clean(read_data(workbook(results=[[], *(["", "", *row] for row in ROWS)]), **ROLES))


@pytest.mark.parametrize(("stray", "cell"), [(["", 1], "B500"), ([1, 0], "A500")])
def test_a_stray_value_below_the_table_is_named(workbook, stray, cell):
    path = workbook(results=[["A", "B"], [1, 1], [0, 0], *[[]] * 496, stray])
    with pytest.raises(DataError, match=f"Cell {cell} holds '1'"):
        read_data(path, ["A", "B"])


def test_a_bad_cell_is_named(workbook):
    with pytest.raises(DataError, match=r"'x' in 1 row, row 3 \(cell B3\)"):
        read_data(workbook(results=[["A", "B"], [1, 1], [0, "x"]]), ["A", "B"])


def test_a_choice_of_sheets_is_the_callers(workbook):
    path = workbook(first=ROWS[:2], second=ROWS)
    with pytest.raises(DataError, match=r"'first', 'second'.*sheet='first'"):
        read_data(path, **ROLES)
    assert_clean(read_data(path, **ROLES, sheet="Second"))
    with pytest.raises(DataError, match="Did you mean 'second'"):
        read_data(path, **ROLES, sheet="secnd")


def test_a_formula_without_a_value_is_not_a_missing_result(tmp_path):
    book = openpyxl.Workbook()
    for row in (["A", "B"], [1, 1], [0, "=A3"]):
        book.active.append(row)
    book.save(tmp_path / "study.xlsx")
    with pytest.raises(DataError, match=r"formula with no saved value.*cell B3"):
        read_data(tmp_path / "study.xlsx", ["A", "B"])


def test_reading_imports_nothing_heavy(tmp_path):
    (tmp_path / "study.csv").write_text("A,B\n1,0\n")
    code = (
        "import sys, lcm_pymc; repr(lcm_pymc.read_data(sys.argv[1]));"
        "print({'scipy', 'pymc', 'openpyxl', 'xlrd', 'statsmodels'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "study.csv"], capture_output=True, text=True)
    assert run.stdout == "set()\n"
