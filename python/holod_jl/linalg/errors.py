"""The failure that more regularisation can cure."""

import numpy as np


class IndefiniteError(np.linalg.LinAlgError):
    """A matrix that should be positive definite is not, in double precision."""

    def __init__(self, message: str = "a Cholesky factorisation met a pivot below zero") -> None:
        super().__init__(message)
