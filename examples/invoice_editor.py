"""A Qt table over a list of models, with a total, a budget that refuses edits, and undo. It needs PySide6."""

from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, Qt, Signal
from PySide6.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QPushButton,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from attrium import Change, History, Model, ValidationError, computed, effect, field, invariant, observe

COLUMNS = ("item", "price", "qty")
TOP = QModelIndex()


class Line(Model):
    item: str = field(min_len=1)
    price: float = field(ge=0)
    qty: int = field(default=1, ge=0)


class Invoice(Model):
    lines: list[Line] = []
    budget: float = 2000

    @computed
    def total(self) -> float:
        return sum(line.price * line.qty for line in self.lines)

    @invariant(deep=True)
    def within_budget(self) -> None:
        if self.total > self.budget:
            raise ValueError(f"{self.total:.2f} is over {self.budget:.2f}")


class Table(QAbstractTableModel):
    """Qt wants to hear of rows before they come or go, so the table mirrors the list and replays the edits."""

    refused = Signal(str)

    def __init__(self, invoice: Invoice) -> None:
        super().__init__()
        self.invoice, self.rows = invoice, list(invoice.lines)
        observe(invoice, "lines.**", self.follow)

    def follow(self, change: Change) -> None:
        if change.obj is not self.invoice:
            # One line can stand in several rows.
            column = COLUMNS.index(change.name)
            self.dataChanged.emit(self.index(0, column), self.index(len(self.rows) - 1, column))
        elif change.kind == "mutate":
            for edit in change.edits:
                self.splice(edit.at or 0, len(edit.removed), edit.added)
        else:
            self.splice(0, len(self.rows), list(change.new))

    def splice(self, at: int, removed: int, added: list[Line]) -> None:
        if removed:
            self.beginRemoveRows(TOP, at, at + removed - 1)
            del self.rows[at : at + removed]
            self.endRemoveRows()
        if added:
            self.beginInsertRows(TOP, at, at + len(added) - 1)
            self.rows[at:at] = added
            self.endInsertRows()

    def attempt(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except ValidationError as error:
            self.refused.emit(str(error))
            return False
        self.refused.emit("")
        return True

    def rowCount(self, parent: Any = TOP) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Any = TOP) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if (orientation, role) == (Qt.Orientation.Horizontal, Qt.ItemDataRole.DisplayRole):
            return COLUMNS[section].title()
        return super().headerData(section, orientation, role)

    def flags(self, index: Any) -> Qt.ItemFlag:
        return super().flags(index) | Qt.ItemFlag.ItemIsEditable if index.isValid() else Qt.ItemFlag.NoItemFlags

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if index.isValid() and role in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.EditRole):
            return getattr(self.rows[index.row()], COLUMNS[index.column()])
        return None

    def setData(self, index: Any, value: Any, role: int = Qt.ItemDataRole.EditRole) -> bool:
        return index.isValid() and self.attempt(lambda: setattr(self.rows[index.row()], COLUMNS[index.column()], value))


class Editor(QWidget):
    def __init__(self, invoice: Invoice) -> None:
        super().__init__()
        self.table, self.view, self.history = Table(invoice), QTableView(), History(invoice, limit=100)
        self.total, self.message = QLabel(), QLabel()
        self.view.setModel(self.table)
        self.view.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.message.setStyleSheet("color: #b00020")
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.table.refused.connect(self.message.setText)

        def remove() -> None:
            if (index := self.view.currentIndex()).isValid():
                del invoice.lines[index.row()]

        actions = {"Add": lambda: invoice.lines.append(Line("New", 0)), "Remove": remove}
        actions |= {"Undo": self.history.undo, "Redo": self.history.redo}
        self.buttons = {name: QPushButton(name) for name in actions}
        bar, layout = QHBoxLayout(), QVBoxLayout(self)
        for name, button in self.buttons.items():
            button.clicked.connect(lambda _=False, name=name: self.table.attempt(actions[name]))
            bar.addWidget(button)
        bar.addWidget(self.total, 1, Qt.AlignmentFlag.AlignRight)
        layout.addWidget(self.view)
        layout.addLayout(bar)
        layout.addWidget(self.message)

        self.effects = [
            effect(lambda: self.total.setText(f"Total: {invoice.total:.2f}")),
            effect(lambda: self.buttons["Undo"].setEnabled(self.history.can_undo)),
            effect(lambda: self.buttons["Redo"].setEnabled(self.history.can_redo)),
        ]

    def closeEvent(self, event: Any) -> None:
        for running in self.effects:
            running.cancel()


def sample() -> Invoice:
    return Invoice([Line("Desk", 420), Line("Chair", 85, 4), Line("Lamp", 32.5, 2)])


if __name__ == "__main__":
    application = QApplication()
    editor = Editor(sample())
    editor.resize(560, 230)
    editor.show()
    application.exec()
