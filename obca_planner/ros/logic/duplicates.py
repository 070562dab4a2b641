"""Merges several subscriptions to one topic."""

from collections import Counter, OrderedDict

MEMORY = 1024  # distinct messages


class DuplicateFilter:
    """Passes each published message once, however many of the subscriptions receive it.

    A message that is published again passes again.
    """

    def __init__(self) -> None:
        self._copies: OrderedDict[int, Counter[str]] = OrderedDict()

    def is_new(self, subscription: str, serialized: bytes) -> bool:
        key = hash(serialized)
        copies = self._copies[key] = self._copies.pop(key, Counter())
        if len(self._copies) > MEMORY:
            self._copies.popitem(last=False)
        is_new = copies[subscription] == max(copies.values(), default=0)
        copies[subscription] += 1
        return is_new
