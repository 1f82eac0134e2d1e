import xarray as xr

import xr_extremes as xe
from xr_extremes.__main__ import main


def test_the_tour_writes_maps_and_results(tmp_path, capsys):
    assert main(["--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "synthetic" in printed
    assert "Skipped" not in printed
    assert len(list(tmp_path.glob("*.png"))) == 4
    assert "4. Scenarios" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "return_levels.csv").exists()
    assert xr.load_dataset(tmp_path / "downscaled_fit.nc").extremes.return_level(10).count() > 300


def test_the_tour_skips_what_does_not_apply_to_a_file(tmp_path, capsys):
    stations = xe.tutorial.stations()
    stations.assign(twice=2 * stations.pr).to_netcdf(tmp_path / "in.nc")
    arguments = [str(tmp_path / "in.nc"), "--output", str(tmp_path)]
    assert main(arguments) == 1
    assert "--variable" in capsys.readouterr().err
    assert main([*arguments, "--variable", "pr"]) == 0
    assert capsys.readouterr().out.count("Skipped") == 2
    assert main([str(tmp_path / "missing.nc")]) == 1
