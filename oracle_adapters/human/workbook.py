"""The label sheet as .xlsx, with a drop-down for the verdict."""

import io
from collections.abc import Sequence
from pathlib import Path

from oracle_adapters.support.tables.workbook import is_workbook, open_sheets

_SPARE_ROWS = 50
"""For a person's own tests."""


def workbook_of(header: Sequence[str], rows: Sequence[Sequence[float | str]], words: Sequence[str]) -> bytes:
    """The verdict's column follows the values. The last title is the question."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    workbook = Workbook()
    # The words have a sheet of their own, as a list inside the rule could hold no comma.
    sheet, choices = workbook.worksheets[0], workbook.create_sheet("answers")
    sheet.title, sheet.freeze_panes, choices.sheet_state = "labels", "B2", "hidden"
    for page, texts in ((sheet, header), (choices, words)):
        for column, text in enumerate(texts, 1):
            cell = page.cell(1, column, ILLEGAL_CHARACTERS_RE.sub(" ", text))
            cell.data_type = "s"  # never a formula
            cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
            page.column_dimensions[get_column_letter(column)].width = min(60, max(14, len(text) + 2))
    for row in rows:
        sheet.append(list(row))
        for cell in (cell for cell in sheet[sheet.max_row] if isinstance(cell.value, str)):
            cell.data_type = "s"
    verdicts = get_column_letter(len(rows[0]) + 1)
    rule = DataValidation(type="list", formula1="answers!$A$1:$C$1", allow_blank=True, showInputMessage=True)
    rule.prompt = ILLEGAL_CHARACTERS_RE.sub(" ", header[-1])[:255]
    rule.add(f"{verdicts}2:{verdicts}{len(rows) + 1 + _SPARE_ROWS}")
    sheet.add_data_validation(rule)
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def has_other_sheets(path: Path) -> bool:
    if not is_workbook(path):
        return False
    with open_sheets(path) as sheets:
        return len(sheets) > 1
