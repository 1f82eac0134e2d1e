"""Each real file gives a sensible result, or an error that names the true cause."""

import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.support import data_path, quietly
from xr_extremes._fit.inputs import read_sample

SHORT, TIMELESS = "too short", "no time dimension"
# For each file: its variable, what an annual fit says, and the number of spatial dimensions.
FILES = {
    "quirks/A1B_north_america": (None, None, 2),
    "quirks/ERA5land_Rwanda_20160101": ("tp", SHORT, 2),
    "quirks/GFWED_sample_2017": ("prbc", SHORT, 1),
    "quirks/NCEP_2T": (None, None, 2),
    "quirks/absolute": (None, "months", 2),
    "quirks/daily_surface_cancities_1990-1993": ("pr", SHORT, 1),
    "quirks/data_stream-oper_stepType-instant": ("t2m", SHORT, 2),
    "quirks/geps_watershed": ("pr", SHORT, "spatial coordinates"),
    "quirks/orog_land-rcm_uk_12km_osgb": (None, TIMELESS, 2),
    "quirks/pr_day_EC-Earth3-CC_ssp245_r1i1p1f1_gr_20230101-20231231_vncdfCF": (None, SHORT, 2),
    "quirks/raw": ("obs", "Unix seconds", 1),
    "quirks/reduced": ("sst", SHORT, 2),
    "quirks/seam": (None, "months", 2),
    "quirks/small_rotPole_precipitation": (None, SHORT, 2),
    "quirks/t_E-OBS_mon_195001": (None, SHORT, 2),
    "quirks/tas.sresb1.giss_model_e_r.run1.atm.da": (None, None, 2),
    "quirks/tasmax_day_HadGEM2-CC_rcp85_r1i1p1_na10kgrid_qm-moving-50bins-detrend_2095": (None, SHORT, 2),
    "quirks/test_stageiv_xyt": (None, SHORT, 2),
    "quirks/tmean_1910_1910": (None, SHORT, 2),
    "quirks/wrf_cropped": ("T2", SHORT, 2),
    "real/balearics_pr_spread5km_2000-2010": (None, None, 2),
    "real/colorado_orog": (None, TIMELESS, 2),
    "real/colorado_pr_stations_1990-2019": (None, None, 1),
    "real/germany_gust_cosmo_ensemble_noised": ("gust_obs", None, "spatial coordinates"),
    "real/germany_gust_stations_rea6_2001-2018": ("gust_model", SHORT, 1),
    "real/germany_tasmax_pr_stations_1979-2008": ("pr", None, 1),
    "real/iberia_orog_etopo5": (None, TIMELESS, 2),
    "real/iberia_pr_cordex044_djf_1982-2002": (None, None, 2),
    "real/iberia_pr_eobs050_1991-2010": (None, None, 2),
    "real/iberia_tas_pr_eobs025_djf_1990-2000": ("pr", None, 2),
    "real/iberia_tas_pr_ncep250_1961-2010": ("pr", None, 2),
    "real/iberia_tas_pr_stations_djf_1982-2002": ("pr", None, 1),
    "real/iberia_tasmax_eobs025_2000": (None, SHORT, 2),
    "real/iberia_tasmax_eobs050_1991-2010": (None, None, 2),
    "real/nordic_gust_meps_ensemble_2019-02-17": ("gust_forecast", SHORT, 1),
    "real/pacificnw_tas_uwme_ensemble_2004": ("tas_obs", SHORT, 1),
    "real/trentino_tasmax_pr_stations_1958-2007": ("tasmax", None, 1),
}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("name", FILES)
def test_file(name):
    data, (variable, cause, space) = xr.open_dataset(data_path(f"{name}.nc")), FILES[name]
    if cause:
        with pytest.raises((xe.ExtremesError, xe.ExtremesWarning), match=cause):
            data.extremes.fit_margins(variable=variable)
    else:
        with quietly():
            fit = data.extremes.fit_margins(variable=variable)
        maxima, level = fit[read_sample(fit, "the fit").name], fit.extremes.return_level(5)
        assert 0.1 < (maxima > level).sum() / maxima.where(level.notnull()).count() < 0.3
    if isinstance(space, str):
        with pytest.raises(xe.ExtremesError, match=space):
            data.extremes.aggregate_coefficient(model=xe.BrownResnick(500, 1), variable=variable)
    else:
        sites = read_sample(data, "the data", variable).sites
        assert len(sites.dims) == space
        assert 50 < np.ptp(sites.frame.positions(sites), axis=0).max() < 13_000
