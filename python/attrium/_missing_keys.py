"""What a checked dict keeps of a `defaultdict` or a `Counter`: how it answers for a missing key."""

from collections import Counter, defaultdict
from copy import deepcopy
from typing import Any


class _Defaults(defaultdict[Any, Any]):
    """Pickles as a `defaultdict`, or as a plain dict if the factory cannot be pickled."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        import pickle

        try:
            pickle.dumps(self.default_factory, protocol)
        except Exception:
            return dict, (), None, None, iter(self.items())
        return defaultdict, (self.default_factory,), None, None, iter(self.items())

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return defaultdict(self.default_factory, deepcopy(dict(self), memo))


def fallback_for(given: dict[Any, Any]) -> dict[Any, Any] | None:
    if isinstance(given, defaultdict) and given.default_factory is not None:
        return _Defaults(given.default_factory)
    return Counter() if isinstance(given, Counter) else None
