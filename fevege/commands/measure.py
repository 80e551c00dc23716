"""fevege measure."""


def measure() -> None:
    raise NotImplementedError
