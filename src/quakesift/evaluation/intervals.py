"""The building blocks of 95% confidence intervals for scores on grouped records.

The records of one event are not independent, so the unit of resampling is the group (usually an
event), and not the record. An interval is made in four steps:

1. `draw_group_weights` gives each group a random weight in each resample. This is the Bayesian
   bootstrap (Rubin 1981), applied to whole groups as in a cluster bootstrap.
2. A bootstrap cannot produce a kind of mistake that the test happened not to contain, so a perfect
   score would get an interval of zero width. Each resample therefore gains a pseudo-observation,
   called the *unseen group*. It is classified wrongly for the lower bound, and correctly for the
   upper bound. See `size_unseen_groups`, `draw_unseen_weights` and `to_confusion_counts`.
3. If the method was trained with several seeds, `draw_seed_variation` adds their uncertainty.
4. `percentile_interval` takes the 2.5% and 97.5% quantiles of the resampled scores.

For an accuracy with one record per group, the result is the exact binomial interval of Clopper and
Pearson (1934), which `exact_interval` computes directly. All random draws have fixed seeds, so the
same predictions always get the same interval.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

N_RESAMPLES = 2000
_TAIL_PROBABILITY = 0.025
_MAX_VALUES_PER_BATCH = 2**22
# The unseen group shrinks by one record per this many observed records of its kind. The number is
# well above the group's weight in the resample that sets a bound, -log(_TAIL_PROBABILITY) = 3.7.
# A further mistake therefore always costs more than the shrinking gives back.
_OBSERVED_PER_RECORD_REMOVED = 6


class Estimate(NamedTuple):
    """A value with the lower and upper bounds of its 95% confidence interval.

    Examples:
        >>> print(Estimate(0.9, 0.85, 0.94))
        0.900 [0.850, 0.940]
    """

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3f} [{self.low:.3f}, {self.high:.3f}]"


def exact_interval(n_successes: int, n_trials: int) -> Estimate:
    """Estimate a binomial proportion, with its Clopper-Pearson 95% interval.

    Args:
        n_successes: The number of trials that succeeded.
        n_trials: The number of independent trials, at least 1.

    Examples:
        >>> print(exact_interval(9, 10))
        0.900 [0.555, 0.997]
    """
    n_failures = n_trials - n_successes
    # The bounds are quantiles of beta distributions.
    low = betaincinv(n_successes, n_failures + 1, _TAIL_PROBABILITY) if n_successes else 0.0
    high = betaincinv(n_successes + 1, n_failures, 1 - _TAIL_PROBABILITY) if n_failures else 1.0
    return Estimate(n_successes / n_trials, float(low), float(high))


def draw_group_weights(
    n_groups: int, values_per_resample: int, n_resamples: int = N_RESAMPLES
) -> Iterator[np.ndarray]:
    """Draw the weights of a Bayesian bootstrap, in batches that fit in memory.

    The weights are exponential with a mean of 1. Divided by their sum, they would be the flat
    Dirichlet weights of the textbook method. Every call yields the same weights.

    Args:
        n_groups: The number of groups to weigh.
        values_per_resample: How many numbers the caller computes per resample. It limits the size
            of a batch.
        n_resamples: The number of resamples in all batches together.

    Yields:
        Arrays of shape (resamples in the batch, groups).
    """
    rng = np.random.default_rng(0)
    batch_size = max(1, _MAX_VALUES_PER_BATCH // max(values_per_resample, n_groups))
    for n_drawn in range(0, n_resamples, batch_size):
        yield rng.standard_exponential((min(batch_size, n_resamples - n_drawn), n_groups))


def draw_unseen_weights(n_resamples: int) -> np.ndarray:
    """Draw the unseen group's weight in each resample, as an array of shape (resamples,).

    The weights are exponential, like those of the other groups. This group often decides the
    bound, so stratified sampling reduces the noise: the weights are evenly spaced quantiles, in
    random order.
    """
    probabilities = (np.random.default_rng(1).permutation(n_resamples) + 0.5) / n_resamples
    return -np.log(probabilities)


def size_unseen_groups(group_sizes: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Choose how many records of each class the unseen group has.

    There is one candidate group per class that has test records. At first, a candidate is as large
    as a typical group that contains its class. The more records with the unseen group's outcome
    were observed, the more it shrinks towards the size of the clusters in which those came. It
    shrinks so slowly that a further mistake still lowers a lower bound.

    Args:
        group_sizes: Shape (groups, classes): the number of test records.
        observed: The same shape: how many of those records had the outcome that the unseen group
            will have. For a lower bound, these are the mistakes.

    Returns:
        Shape (candidates, classes): numbers of records, which need not be whole.
    """
    is_tested = group_sizes.any(axis=0)
    # Each row is the mean content of the group to which a random record of that class belongs.
    records_per_class = group_sizes.sum(axis=0)
    typical_groups = (group_sizes.T @ group_sizes)[is_tested] / records_per_class[is_tested, None]

    full_size = _size_weighted_mean(group_sizes)
    shrunk_size = full_size - observed.sum(axis=0) / _OBSERVED_PER_RECORD_REMOVED
    size = np.maximum(shrunk_size, _size_weighted_mean(observed))
    return typical_groups * size / np.where(is_tested, full_size, 1)


def _size_weighted_mean(counts: np.ndarray) -> np.ndarray:
    """Average `counts` (groups, classes) over the groups, weighting each count by itself.

    Per class, this is the size of the cluster in which a randomly chosen record lies.
    """
    return np.square(counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-12)


def to_confusion_counts(records: np.ndarray, is_correct: bool, is_tested: np.ndarray) -> np.ndarray:
    """Make the confusion matrices of records that are all classified correctly, or all wrongly.

    Args:
        records: Shape (..., classes): the number of records per true class.
        is_correct: Whether the records get their true class. Otherwise each gets the neighbouring
            tested class, or the neighbouring class of any kind if only one is tested.
        is_tested: Shape (classes,): whether the class has test records.

    Returns:
        Shape (..., true classes, predicted classes).
    """
    n_classes = len(is_tested)
    predicted_class = np.arange(n_classes)
    if not is_correct:
        confusable = np.flatnonzero(is_tested) if is_tested.sum() > 1 else np.arange(n_classes)
        predicted_class[confusable] = np.roll(confusable, 1)
    return records[..., None] * np.eye(n_classes)[predicted_class]


def draw_seed_variation(
    scores: Sequence[float] | np.ndarray, n_resamples: int, stream: int = 0
) -> np.ndarray:
    """Draw how far the mean score of a few seeds may lie from the mean of all possible seeds.

    The draws follow Student's t distribution, scaled by the standard error of the mean.

    Args:
        scores: One score per seed.
        n_resamples: The number of draws.
        stream: Calls with different numbers get independent draws.

    Returns:
        Shape (resamples,). All are zero if there are fewer than two scores.
    """
    n_seeds = len(scores)
    if n_seeds < 2:
        return np.zeros(n_resamples)
    draws = np.random.default_rng([2, stream]).standard_t(n_seeds - 1, n_resamples)
    return draws * np.std(scores, ddof=1) / np.sqrt(n_seeds)


def percentile_interval(value: float, pessimistic: np.ndarray, optimistic: np.ndarray) -> Estimate:
    """Make a 95% percentile interval, taking the widest bounds over the candidate unseen groups.

    Args:
        value: The score on the test as it is. The interval is widened to include it.
        pessimistic: Shape (candidates, resamples): the resampled scores with an unseen group that
            lowers them.
        optimistic: The same, with an unseen group that raises them.

    Returns:
        The estimate. Its bounds are NaN if any input is not finite.
    """
    if not (
        np.isfinite(value) and np.isfinite(pessimistic).all() and np.isfinite(optimistic).all()
    ):
        return Estimate(float(value), np.nan, np.nan)
    low = np.quantile(pessimistic, _TAIL_PROBABILITY, axis=-1).min()
    high = np.quantile(optimistic, 1 - _TAIL_PROBABILITY, axis=-1).max()
    return Estimate(float(value), float(min(low, value)), float(max(high, value)))
