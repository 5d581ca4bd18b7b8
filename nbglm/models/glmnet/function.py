def glmnet() -> None:
    raise NotImplementedError
