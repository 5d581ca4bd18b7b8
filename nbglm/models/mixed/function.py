def glmer() -> None:
    raise NotImplementedError


def lmer() -> None:
    raise NotImplementedError
