"""The quick jackknife of L-moment estimates is the plain one."""

import numpy as np
import pytest
from scipy import stats

from xr_extremes._core.margins.estimate import fit_lmoments
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family, Sample
from xr_extremes._core.resampling import jackknife_covariance


@pytest.mark.parametrize("excesses", [False, True])
@pytest.mark.parametrize("bounds", [SHAPE_LIMITS, (0.0, 0.0), (-0.1, 0.15)])
@pytest.mark.parametrize("shape", [-0.2, 0.1, 0.7])
def test_the_covariance_is_that_of_refits_without_each_value(excesses, bounds, shape):
    law = stats.genpareto(shape) if excesses else stats.genextreme(-shape)
    values = law.rvs(30, random_state=1)
    family = Family(excesses, bounds)
    refits = fit_lmoments(Sample(np.where(np.eye(30, dtype=bool), np.nan, values), family))["coefficient"]
    found = fit_lmoments(Sample(np.append(values, np.nan)[None], family))["covariance"][0]
    np.testing.assert_allclose(found, jackknife_covariance(refits.T), rtol=1e-6, atol=1e-12)
