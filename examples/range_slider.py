"""The view model of a range slider: two widgets stay in step, and the view repaints once for each change."""

from attrium import Change, Model, ValidationError, computed, field, invariant, observe, update


class Range(Model):
    low: int = field(default=20, ge=0, le=40)
    high: int = field(default=30, ge=0, le=40)

    @invariant
    def handles_do_not_cross(self) -> bool:
        return self.low <= self.high


class SpinBox(Model):
    value: int = 0


class Slider(Model):
    range: Range

    @computed
    def picture(self) -> str:
        return "".join("=" if self.range.low <= step <= self.range.high else "-" for step in range(41))


def repaint(change: Change) -> None:
    print(change.new)


slider = Slider(Range())
box = SpinBox(slider.range.low)
observe(slider, "picture", repaint)
observe(slider, "range.low", lambda change: setattr(box, "value", slider.range.low))
observe(box, "value", lambda change: setattr(slider.range, "low", change.new))

box.value = 5
# Either assignment on its own would cross the handles.
update(slider.range, low=33, high=38)
print("the box shows", box.value)
try:
    slider.range.high = 10
except ValidationError as error:
    print("refused:", error)
