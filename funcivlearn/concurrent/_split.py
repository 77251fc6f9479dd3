"""Cross-validation that keeps each subject's rows together."""

from collections.abc import Hashable, Iterator

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.utils import check_random_state

from .._core.input.covariates import factorize
from .._core.input.tables import read_table, read_vector
from .._core.parameters import check_count, check_flag
from .._core.typing import Data, IntArray
from ._input.long import locate_one


class SubjectKFold(BaseCrossValidator):
    """K folds of whole subjects, who are read from a column of a long table.

    A split by rows would put one subject on both sides, and flatter every score. Subjects
    are dealt to the folds in turn, in the order of their labels, so the order of the rows
    plays no part. Wide curves have a row per subject already: use ``KFold`` for them.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    subject : label or int, optional
        The column of X that names the subject. Without it, pass ``groups``.
    shuffle : bool, default=False
        Whether to deal the subjects in random order.
    random_state : int or RandomState, optional
        The seed of that order.

    Examples
    --------
    >>> from funcivlearn.concurrent import SubjectKFold
    >>> from funcivlearn.datasets import load_airfare
    >>> routes = load_airfare()
    >>> train, test = next(SubjectKFold(3, subject="route").split(routes))
    >>> routes["route"].iloc[test].unique()[:4].tolist()
    [1, 4, 7, 10]
    """

    __metadata_request__split = {"groups": True}

    def __init__(
        self,
        n_splits: int = 5,
        *,
        subject: Hashable = None,
        shuffle: bool = False,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_splits = n_splits
        self.subject = subject
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: Data = None, y: Data = None, groups: Data = None) -> int:
        """Return the number of folds. The arguments are ignored.

        X, y and `groups` are there for scikit-learn's sake.
        """
        return check_count(self.n_splits, "n_splits", 2)

    def split(
        self, X: Data, y: Data = None, groups: Data = None
    ) -> Iterator[tuple[IntArray, IntArray]]:
        """Yield the positions of the training rows and of the held-out rows, fold by fold.

        Parameters
        ----------
        X : array-like
            A long table.
        y : ignored
        groups : array-like of shape (n_rows,), optional
            Each row's subject, if `subject` names no column.
        """
        table = read_table(X, "X")
        n_splits = self.get_n_splits()
        if (self.subject is None) == (groups is None):
            raise ValueError(
                "SubjectKFold needs the subjects, once: name their column in subject=, or pass "
                "groups, but not both."
            )
        if groups is None:
            subjects, labels = factorize(table, locate_one(table, self.subject, "subject"))
        else:
            subjects, labels = factorize(read_vector(groups, "groups", table))
        if len(labels) < n_splits:
            raise ValueError(
                f"X holds {len(labels)} subject(s), too few for n_splits={n_splits}. Lower it."
            )
        fold_of_subject = np.arange(len(labels)) % n_splits
        if check_flag(self.shuffle, "shuffle"):
            fold_of_subject = check_random_state(self.random_state).permutation(fold_of_subject)
        for fold in range(n_splits):
            is_held_out = fold_of_subject[subjects] == fold
            yield np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)
