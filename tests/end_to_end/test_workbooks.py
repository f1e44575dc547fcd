"""Workbooks as programs other than openpyxl write them, part by part."""

import zipfile

import numpy as np
import pytest

from command_line import exported

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
LINKS = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


def number(value, style=0):
    return f'<c s="{style}"><v>{value}</v></c>'


def text(value):
    return f'<c t="inlineStr"><is><t xml:space="preserve">{value}</t></is></c>'


def save_workbook(path, rows, strings=(), formats=(), settings="", strings_part="sharedStrings"):
    """Style 0 is plain, and style n has the nth of `formats`: a built-in number, or a code."""
    ids = [code if isinstance(code, int) else 200 + n for n, code in enumerate(formats)]
    codes = "".join(f'<numFmt numFmtId="{n}" formatCode="{code}"/>'
                    for n, code in zip(ids, formats) if n >= 200)
    styles = "".join(f'<xf numFmtId="{n}"/>' for n in [0, *ids])
    cells = "".join(f"<row>{''.join(row)}</row>" for row in rows)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("xl/workbook.xml", f'<workbook xmlns="{MAIN}" xmlns:link="{LINKS}">{settings}'
                      '<sheets><sheet name="S" sheetId="1" link:id="s"/></sheets></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels", "<Relationships>"
                      f'<Relationship Id="s" Type="{LINKS}/worksheet" Target="./sheets/one.xml"/>'
                      f'<Relationship Id="t" Type="{LINKS}/sharedStrings" '
                      f'Target="{strings_part.lower()}.xml"/></Relationships>')
        book.writestr("xl/sheets/one.xml", f"<worksheet><sheetData>{cells}</sheetData></worksheet>")
        book.writestr(f"xl/{strings_part}.xml",
                      f"<sst>{''.join(f'<si>{item}</si>' for item in strings)}</sst>")
        book.writestr("xl/styles.xml", f"<styleSheet><numFmts>{codes}</numFmts>"
                      f"<cellXfs>{styles}</cellXfs></styleSheet>")
    return path


def test_numbers_stored_as_text_are_read_under_their_own_decimal_mark(mixsense, tmp_path):
    book = save_workbook(tmp_path / "a.xlsx", [
        [text("x"), text("y")], [text("1,5"), number(1.234)], [text("-2"), text("2.000,25")]])
    arrays = exported(mixsense, book)
    assert arrays["A"].ravel().tolist() == [1.5, -2] and arrays["y"].tolist() == [1.234, 2000.25]


@pytest.mark.parametrize("part", ["SharedStrings", "Texts"])
def test_shared_strings_are_found_and_unescaped(mixsense, tmp_path, part):
    spaced = '<r><t>plant</t></r><r><t xml:space="preserve"> </t></r><r><t>height</t></r>'
    book = save_workbook(
        tmp_path / "a.xlsx", strings=[spaced, "<t>y_x000D_</t>", "<t>a_x005F_x0041_</t>"],
        strings_part=part,
        rows=[[f'<c t="s"><v>{n}</v></c>' for n in range(3)], [number(1), number(2), number(3)]])
    assert exported(mixsense, book)["columns"] == {
        "feature_names": ["plant height", "a_x0041_"], "response_name": "y"}


def test_a_formula_that_gives_an_empty_text_is_a_missing_cell(mixsense, tmp_path):
    book = save_workbook(tmp_path / "a.xlsx", [
        [text("x"), text("y")], [number(1), '<c t="str"><f>IF(1,"")</f><v></v></c>'],
        [text("  "), number(7)], [number(3), "<c><f>2*2</f><v>4</v></c>"]])
    assert exported(mixsense, book)["y"].tolist() == [4]


def test_each_kind_of_date_format_gives_a_date(mixsense, tmp_path):
    formats = [14, 22, 27, 36, 50, 58, "mmmm", "[$-409]d\\-mmm;@"]
    no_date = "0.0 &quot;days&quot;;[Red]0"
    book = save_workbook(tmp_path / "a.xlsx", formats=[*formats, no_date], rows=[
        [text("row"), text("col"), text("y")],
        *([number(45291 + n, n), number(60.5, 1) if n % 2 else number(61, 1), number(n, 9)]
          for n in range(1, 9))])
    arrays = exported(mixsense, book, "--row", "row", "--col", "col")
    assert arrays["row_names"].tolist() == [f"2024-01-0{day}" for day in range(1, 9)]
    assert arrays["col_names"].tolist() == ["1900-02-28 12:00:00", "1900-03-01"]
    np.testing.assert_array_equal(arrays["y"], np.arange(1, 9))


def test_dates_may_count_from_1904(mixsense, tmp_path):
    book = save_workbook(tmp_path / "a.xlsx", formats=[14], settings='<workbookPr date1904="1"/>',
                         rows=[[text("day"), text("who"), text("y")],
                               [number(1, 1), number("1.23456789012E11"), number(1)]])
    arrays = exported(mixsense, book, "--row", "day", "--col", "who")
    assert (arrays["row_names"][0], arrays["col_names"][0]) == ("1904-01-02", "123456789012")
