"""Arithmetic that gives the same answer on every machine."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

SLACK = 1e-9  # a limit holds if it is broken by no more than rounding


def logistic() -> Any:
    """Logistic regression, converged tightly so that every machine finds the same fit."""
    from sklearn.linear_model import LogisticRegression  # slow to load, and `apply` needs none

    return LogisticRegression(C=1.0, solver="newton-cholesky", tol=1e-10, max_iter=200)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """BLAS adds up in another order with more threads, and gains little on matrices this narrow."""
    return _thread_pools().limit(limits=1, user_api="blas")
