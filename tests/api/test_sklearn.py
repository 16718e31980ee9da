import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import study

from sailmodels import DataWarning, sail
from sailmodels.sklearn import SailClassifier, SailRegressor

pytestmark = pytest.mark.filterwarnings("ignore::sailmodels.SailWarning")


@parametrize_with_checks([SailRegressor(".", lam=0.02), SailClassifier(".", lam=0.02)])
def test_estimator_checks(estimator, check):
    is_classifier_weights = isinstance(estimator, SailClassifier) and "weight_equivalence" in check.func.__name__
    if is_classifier_weights and sklearn.__version__.startswith("1.6."):
        pytest.skip("scikit-learn 1.6 gives this check's two fits different binary labels")
    check(estimator)


def test_the_regressor_is_the_formulas_fit(data):
    x = data[["x1", "x2", "g", "E"]]
    estimator = SailRegressor(exposure="E").fit(x, data["y"], sample_weight=data["w"])
    np.testing.assert_allclose(
        estimator.predict(x), sail("y ~ bs(x1) + bs(x2) + g | E", data, weights="w").fit().fittedvalues
    )


def test_pipelines_and_searches():
    data = study(500)
    x, labels = data[["E", "x1", "x2", "x3"]], data["case"].map({0: "well", 1: "ill"})
    assert cross_val_score(make_pipeline(StandardScaler(), SailRegressor(n_lambdas=15)), x, data["y"], cv=3).min() > 0.3
    search = GridSearchCV(SailClassifier("bs(x1) + x2 | E"), {"lam": [5, 0.02]}, scoring="roc_auc", cv=3).fit(x, labels)
    assert (
        search.best_params_ == {"lam": 0.02} and search.best_score_ > 0.68 and set(search.predict(x)) == {"well", "ill"}
    )


def test_the_estimators_tell_what_they_use_and_take_counts(data):
    x = data[["x1", "x2", "x3", "x4", "E"]]
    fitted = SailRegressor(exposure="E", family="poisson", auto=True, cv=3, n_lambdas=15).fit(x, data["count"])
    assert fitted.results_.family == "poisson" and fitted.results_.leaderboard["heredity"].nunique() == 3
    np.testing.assert_array_equal(np.append(fitted.intercept_, fitted.coef_), fitted.results_.params)
    used = fitted.results_.terms[["main", "interaction"]].any(axis=1)
    assert fitted.get_support().tolist() == [*used, True]
    assert SailRegressor(exposure="E", lam=1e3).fit(x, data["y"]).get_support(indices=True).size == 0


def test_an_exposure_that_was_not_named_is_warned_of(data):
    with pytest.warns(DataWarning, match="first column of X, 'x1'"):
        SailRegressor(lam=0.1).fit(data[["x1", "x2"]], data["y"])
