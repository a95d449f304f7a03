"""Counts failed evaluations by their cause, for the result, the terminal and the report alike."""

import re
from collections import Counter
from collections.abc import Iterable

#: A solver's failure ends with this and its folder, which is another for every design.
FILES_ARE_IN = " Its files are in "
#: Follows a reason that stands for others.
OTHER_NUMBERS = " (and the same with other numbers)"
_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
_MAX_KINDS = 1000
# Up to this many reasons that differ in their numbers are kept apart, since they may be exit statuses.
_MAX_VARIANTS = 3


class FailureCounts:
    """Reasons that differ only in a solver's folder count as one. So do many that differ only in numbers."""

    def __init__(self) -> None:
        self.total = 0
        self._kinds: Counter[str] = Counter()
        #: For each kind, its first few variants: the first whole reason of each, and its count.
        self._variants: dict[str, dict[str, tuple[str, int]]] = {}

    def add(self, reasons: Iterable[str]) -> None:
        for reason, count in Counter(reasons).items():
            self.total += count
            variant, has_folder, folder = reason.partition(FILES_ARE_IN)
            if has_folder:  # the solver's own message may name it too
                variant = variant.replace(re.split(r"[/\\]", folder)[-1], "")
            self._count(_NUMBER.sub("#", variant), count, {variant: (reason, count)})

    def merge(self, other: "FailureCounts") -> None:
        self.total += other.total
        for kind, count in other._kinds.items():
            self._count(kind, count, other._variants[kind])

    def most_common(self, most: int | None = None) -> dict[str, int]:
        """Reasons and their counts, the commonest first. The first reason of a group stands for it."""
        found: Counter[str] = Counter()
        for kind, count in self._kinds.items():
            variants = list(self._variants[kind].values())
            if len(variants) > _MAX_VARIANTS:
                cause, *folder = variants[0][0].partition(FILES_ARE_IN)
                variants = [("".join([cause, OTHER_NUMBERS, *folder]), count)]
            found.update(dict(variants))
        return dict(found.most_common(most))

    def _count(self, kind: str, count: int, variants: dict[str, tuple[str, int]]) -> None:
        if kind not in self._kinds and len(self._kinds) >= _MAX_KINDS:
            kind, variants = "others", {"others": ("others", count)}
        self._kinds[kind] += count
        kept = self._variants.setdefault(kind, {})
        for variant, (reason, number) in variants.items():
            if variant in kept or len(kept) <= _MAX_VARIANTS:
                first, before = kept.get(variant, (reason, 0))
                kept[variant] = first, before + number


def together(parts: Iterable[FailureCounts]) -> FailureCounts:
    whole = FailureCounts()
    for part in parts:
        whole.merge(part)
    return whole
