"""Run for each new stored format or kind of fit: ``python -m tests.cf.write_fixtures``.

It writes only the fixtures that are missing. Never rewrite a released one.
"""

from pathlib import Path

from tests.cf.analyses import fits, use
from xr_extremes._fit.header import FORMAT_VERSION

if __name__ == "__main__":
    folder = Path(__file__).parent / "fixtures" / f"format_{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    for kind, fit in fits().items():
        if (folder / f"{kind}.nc").exists():
            continue
        fit.to_netcdf(folder / f"{kind}.nc")
        use(kind, fit)[0].to_netcdf(folder / f"{kind}.expected.nc")
