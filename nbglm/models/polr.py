def polr() -> None:
    raise NotImplementedError
