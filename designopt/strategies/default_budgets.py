"""How many evaluations a search gets if the study gives no budget. `auto` and the strategies share these."""


def surrogate_budget(dimension: int) -> int:
    return min(20 + 10 * dimension, 200)


def front_budget(dimension: int) -> int:
    return min(3000 + 750 * dimension, 25_000)
