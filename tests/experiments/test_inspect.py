import numpy as np

from uqengine.cli import main


def test_inspect_prints_and_plots_a_test(tmp_path, capsys):
    stress = np.linspace(0, 340, 500)
    travel, force = 50 * (stress / 70e3 + 0.002 * (stress / 250) ** 12), stress / 50
    force[[100, 300]] = 99
    np.savetxt(path := str(tmp_path / "bar.txt"), np.c_[travel, force], "%.6f", ";", header="Stroke (mm);Force (kN)")
    assert main(["inspect", path]) == 2
    assert "give the specimen's area" in capsys.readouterr().err
    assert main(["inspect", path, "--area", "20", "--length", "50", "-o", str(tmp_path / "curve.png")]) == 0
    printed = capsys.readouterr().out
    for words in ("yield strength  250", "peak stress     340 MPa", "not a modulus", "2 rows were removed as spikes"):
        assert words in printed
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert main(["inspect", path, "--area", "20", "--threshold", "3"]) == 2
    assert "cannot be used together" in capsys.readouterr().err
