def zeroinfl() -> None:
    raise NotImplementedError


def hurdle() -> None:
    raise NotImplementedError
