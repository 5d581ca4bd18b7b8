"""Writes the workbooks in tests/fixtures/files that R cannot. Needs xlwt and odfpy."""

import datetime

import pandas as pd
import xlwt

ROWS = [
    ["g", "y", "day", "ok"],
    ["a", 1.234, datetime.date(2024, 2, 1), True],
    ["Zürich", None, datetime.date(1999, 12, 31), False],
    ["None", 4, datetime.date(2024, 1, 13), True],
]

if __name__ == "__main__":
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    day = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            sheet.write(i, j, value, *[day] * isinstance(value, datetime.date))
    book.save("tests/fixtures/files/book.xls")
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    frame.to_excel("tests/fixtures/files/book.ods", sheet_name="Data", index=False)
