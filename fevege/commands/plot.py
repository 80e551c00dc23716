"""fevege plot."""


def plot() -> None:
    raise NotImplementedError
