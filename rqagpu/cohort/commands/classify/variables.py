"""What a result of `classify` holds."""

from rqagpu.cohort.results import with_limits
from rqagpu.variables import Variable

_BY_COUNT, _SHUFFLED, _HELD_OUT = ("marker_count",), ("permutation",), ("repeat", "recording")

# Each of these also runs along `marker_set`.
OF_A_SET = [
    Variable("nested_accuracy", (), "held-out mean of sensitivity and specificity", "percent"),
    Variable("nested_auc", (), "held-out area under the ROC curve"),
    Variable("p_value", (), "permutation p-value of the nested accuracy"),
    Variable("sensitivity", (), "held-out share of the second group called so", "percent"),
    Variable("specificity", (), "held-out share of the first group called so", "percent"),
    Variable(
        "best_subset_accuracy", (), "accuracy of the best subset, with no held-out test", "percent"
    ),
    Variable("nested_accuracy_by_count", _BY_COUNT, "held-out accuracy", "percent"),
    Variable("best_subset_accuracy_by_count", _BY_COUNT, "accuracy, not held out", "percent"),
    Variable("permuted_accuracy", _SHUFFLED, "nested accuracy on shuffled labels", "percent"),
    Variable(
        "permuted_best_subset_accuracy",
        _SHUFFLED,
        "best-subset accuracy on shuffled labels",
        "percent",
    ),
    Variable("score", _HELD_OUT, "held-out score; above 0 calls the second group"),
    Variable("fold", _HELD_OUT, "outer fold in which the recording was held out"),
    Variable("chosen", ("marker",), "share of the outer folds that chose the marker", "percent"),
]
ADVANTAGES = [
    *with_limits(
        Variable(
            "advantage", ("marker_set",), "nested accuracy of the first set minus this", "percent"
        )
    ),
    Variable("advantage_p", ("marker_set",), "p of the corrected resampled t test of advantage"),
]
MARKER_COUNT = Variable("marker_count", _BY_COUNT, "markers in the subset")
COORDINATES = [
    Variable("repeat", ("repeat",), "repeat, from 0"),
    Variable("permutation", _SHUFFLED, "permutation, from 0"),
    Variable("group", ("recording",), "0 first group, 1 second group"),
    Variable("block", ("recording",), "person or matched pair, kept in one fold"),
]
