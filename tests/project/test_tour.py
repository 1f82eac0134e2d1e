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


def test_the_tour_of_one_gauge_draws_its_curve_and_passes_on_warnings(tmp_path, capsys):
    xe.tutorial.stations(count=2).pr[: 11 * 92, 0].to_netcdf(tmp_path / "in.nc")
    assert main([str(tmp_path / "in.nc"), "--output", str(tmp_path)]) == 0
    assert "   Warning: The record cannot support" in capsys.readouterr().out.partition("1. Return levels")[2]
    assert [path.name for path in tmp_path.glob("*.png")] == ["return_levels.png"]


def test_a_record_that_is_too_short_for_levels_still_gives_scenarios(tmp_path, capsys):
    xe.tutorial.temperature(years=4).tasmax[:, 4:7, 4:7].to_netcdf(tmp_path / "in.nc")
    assert main([str(tmp_path / "in.nc"), "--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "No table or report is written. Levels at several sites need 5 years" in printed
    assert "1. Return levels: Skipped" in printed
    assert xr.load_dataarray(tmp_path / "scenarios.nc").sizes["realization"] == 12
    assert not (tmp_path / "report.html").exists()
