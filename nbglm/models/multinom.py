def multinom() -> None:
    raise NotImplementedError
