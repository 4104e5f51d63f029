import time

import pytest

from uqengine.cli import bandwidth, main, trial_study


def test_the_doctor_gives_each_kernels_share_of_the_bandwidth(device, capsys, monkeypatch):
    monkeypatch.setattr(bandwidth, "_LEAST_SECONDS", 1e-9)
    monkeypatch.setattr(trial_study, "SAMPLES", 1)
    assert main(["doctor", "--benchmark", "--shape", "8", "--device", device]) == 0
    lines = capsys.readouterr().out.splitlines()
    rows = map(str.split, lines[-4:])
    studies = {row[0]: [*map(float, row[1:])] for row in rows if row[:1] in (["cpu"], ["cuda"])}
    assert list(studies) == list(dict.fromkeys(["cpu", device]))
    assert studies[device][2:] == pytest.approx(studies["cpu"][2:], rel=5e-3)
    assert 50 < studies["cpu"][3] < 880
    shares = [line for line in lines if line.rstrip().endswith("%")]
    assert len(shares) == 13
    assert "memory" in shares[0]
    assert shares[0].split()[-2:] == ["100", "%"]


def test_a_timing_includes_the_work_that_a_device_has_only_queued():
    queue = []

    def wait():
        time.sleep(0.01 * len(queue))
        queue.clear()

    assert bandwidth._seconds(lambda: queue.append(1), wait) == pytest.approx(0.02, abs=0.01)
