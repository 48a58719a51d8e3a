import pytest
from helpers import python

SAY = "from fenicsplas.app.stopwatch import Stopwatch; Stopwatch(True).say('Meshing')"


@pytest.mark.parametrize(
    ("setup", "printed"),
    [
        ("pass", "Meshing\n"),
        ("logging.basicConfig()", "INFO:fenicsplas:Meshing\n"),
        ("logging.getLogger('fenicsplas').setLevel('WARNING')", ""),
    ],
)
def test_a_message_appears_once_and_obeys_the_programs_logging(setup, printed):
    assert python("-c", f"import logging; {setup}; {SAY}").stderr == printed
