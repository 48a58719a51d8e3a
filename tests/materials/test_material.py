import pytest

import fenicsplas as fp


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"E": -1}, "E must be positive"),
        ({"nu": 0.5}, "nu must lie"),
        ({"sigma_y": 3e8}, "one unit"),
        ({"Q": -100, "b": 1}, "softens"),
        ({"C": [1, 2], "D": [3]}, "one entry per term"),
        ({"D": -1}, "negative"),
        ({"Q": 9, "b": 1, "hardening": "masing"}, "no isotropic part"),
        ({"hardening": "mazing"}, "Did you mean 'masing'"),
        ({"C": float("nan")}, "finite"),
    ],
)
def test_impossible_constants(change, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.Material(**{"E": 2e5, "nu": 0.3, "sigma_y": 100} | change)


def test_unknown_name_suggests_the_nearest():
    with pytest.raises(fp.InputError, match="Did you mean 'steel'"):
        fp.Material.named("stell")
