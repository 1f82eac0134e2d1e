"""Run once for each new stored format: ``python -m tests.cf.write_fixtures``.

Never rewrite an older folder.
"""

from pathlib import Path

from tests.cf.analyses import fits, use
from xr_extremes._fit.header import FORMAT_VERSION

if __name__ == "__main__":
    folder = Path(__file__).parent / "fixtures" / f"format_{FORMAT_VERSION}"
    folder.mkdir(parents=True)
    for kind, fit in fits().items():
        fit.to_netcdf(folder / f"{kind}.nc")
        use(kind, fit)[0].to_netcdf(folder / f"{kind}.expected.nc")
