"""An order that is never invalid and never stale."""

from typing import Final, Literal

from attrium import Model, ValidationError, batch, computed, const, explain, field, invariant, observe


class Line(Model):
    sku: str = field(min_len=3)
    price: float = field(gt=0)
    qty: int = field(default=1, ge=0)


class Order(Model):
    MAX_LINES = const(3)
    id: Final[int]
    lines: list[Line] = []
    status: Literal["open", "paid"] = "open"

    @computed
    def total(self) -> float:
        return sum(line.price * line.qty for line in self.lines)

    @invariant
    def within_limit(self) -> None:
        if len(self.lines) > self.MAX_LINES:
            raise ValueError("too many lines")

    @invariant(deep=True)
    def affordable(self) -> bool:
        return self.total <= 100


order = Order(1, [Line("TEA", 4.5)])
observe(order, "total", lambda change: print(f"total: {change.old} -> {change.new}"))

order.lines[0].qty = 2
with batch(order):
    order.lines.append(Line("MUG", 12))
    order.lines.append(Line("JAM", 3))

for mistake in (
    lambda: Line("TEA", -1),
    lambda: order.lines.append("POT"),
    lambda: setattr(order.lines[0], "qty", 99),
    lambda: order.lines.append(Line("POT", 30)),
):
    try:
        mistake()
    except ValidationError as error:
        print("refused:", error)

print(order)
print(explain(order.lines[0], "qty", op="set"))
