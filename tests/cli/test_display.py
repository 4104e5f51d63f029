from collections import Counter

import pytest
from rich.console import Console

from uqengine.cli import display

COLUMNS = ["quantity", "", "mean", "deviation", "95 % interval", "n", "as designed", "scans"]
ROWS = [
    ["yield_strength", "[1 0 0]", "0.03923", "0.0016", "0.03789 to 0.04057", "8", "0.05006", "0.02555 to 0.02999"],
    ["volume_fraction", "", "0.3236", "0.00578", "0.3187 to 0.3284", "8", "0.3545", "0.2669 to 0.2974"],
]


@pytest.mark.parametrize("width", [40, 60, 72, 76, 80, 90, 120])
def test_a_narrow_terminal_loses_nothing_and_a_usual_one_breaks_no_word(width, monkeypatch, capsys):
    monkeypatch.setattr(display, "_console", lambda: Console(width=width, markup=False))
    display.table(COLUMNS, ROWS, text_columns=2)
    printed, given = capsys.readouterr().out.replace("─", "").split(), " ".join(map(" ".join, [COLUMNS, *ROWS])).split()
    assert Counter("".join(printed)) == Counter("".join(given))
    assert width < 80 or Counter(printed) == Counter(given)
