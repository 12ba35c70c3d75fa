"""examples/invoice_editor.py, driven offscreen under Qt's own checker of item models."""

from support import ROOT, require, run_python

PROGRAM = """
import os, runpy, sys
os.environ["QT_QPA_PLATFORM"] = "offscreen"
from PySide6.QtTest import QAbstractItemModelTester
from PySide6.QtWidgets import QApplication

example = runpy.run_path(sys.argv[1])
application, invoice = QApplication(), example["sample"]()
editor = example["Editor"](invoice)
table = editor.table
tester = QAbstractItemModelTester(table, QAbstractItemModelTester.FailureReportingMode.Fatal)

def show():
    items = ",".join(table.data(table.index(row, 0)) for row in range(table.rowCount()))
    print(items, editor.total.text(), editor.buttons["Undo"].isEnabled(), editor.message.text(), sep="|")

show()
table.setData(table.index(1, 2), 6); show()
table.setData(table.index(1, 2), 90); show()
editor.view.setCurrentIndex(table.index(0, 0))
editor.buttons["Remove"].click(); show()
invoice.lines.reverse(); show()
for _ in range(3):
    editor.buttons["Undo"].click()
show()
editor.close()
"""


def test_the_view_follows_edits_refusals_and_undo():
    require("PySide6.QtWidgets")
    assert run_python(PROGRAM, ROOT / "examples" / "invoice_editor.py").splitlines() == [
        "Desk,Chair,Lamp|Total: 825.00|False|",
        "Desk,Chair,Lamp|Total: 995.00|True|",
        "Desk,Chair,Lamp|Total: 995.00|True|Invoice.within_budget does not hold: 8135.00 is over 2000.00",
        "Chair,Lamp|Total: 575.00|True|",
        "Lamp,Chair|Total: 575.00|True|",
        "Desk,Chair,Lamp|Total: 825.00|False|",
    ]
