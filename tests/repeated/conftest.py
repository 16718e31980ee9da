import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture
def trial():
    def make(n=120, seed=0, leaves=True, effect=0.5):
        """Three visits. The exposed leave after a high outcome."""
        random = np.random.default_rng(seed)
        people = pd.DataFrame(random.normal(size=(n, 2)), columns=["x", "z"]).assign(
            E=np.arange(n) % 2, id=np.arange(n)
        )
        y = random.multivariate_normal(np.zeros(3), [[1, 0.7, 0.6], [0.7, 1.3, 0.9], [0.6, 0.9, 1.6]], n)
        y += np.outer(0.6 * people.x, np.ones(3)) + np.outer(effect * people.E, [1, 2, 3]) / 3
        stays = random.random((n, 2)) > leaves * expit(-1.5 + 2 * people.E.to_numpy()[:, None] * y[:, :2])
        y[:, 1:][~np.cumprod(stays, axis=1).astype(bool)] = np.nan
        data = (
            people.loc[people.index.repeat(3)].reset_index(drop=True).assign(week=np.tile([2, 4, 12], n), y=y.ravel())
        )
        return data.assign(high=(data.y > 0.3).where(data.y.notna()) * 1.0, w=1 + data.id % 3)

    return make
