"""The parser of polynomials, and `System`. `fuzz` is also run at length by scripts/fuzz.py."""

import collections
import pickle
import random
import warnings

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.checks import MAX_DEGREE
from fastnoise.model.monomials import degree_of, values_at
from fastnoise.model.parsing import MAX_TERMS, parse, written

NAMES = "u", "v", "θ_2"
POINT = np.array([0.7, -1.3, 0.4])
SCRAPS = [
    *"+-*/^() .,eE_0123456789uv²−·\0\n'[]=;@\\٣½\ud800",
    *("**", "1e308", "1e-320", "1e999", "nan", "inf", "0", "sin(", "__import__('os')", "9" * 400, "(" * 40, "-" * 999),
    *(
        "**12",
        "**13",
        "**-1",
        "**0.5",
        "**1e300",
        "**9**9**9",
        "/0",
        "/u",
        "(u+v+θ_2+1)**6",
        "*(u+v+θ_2+1)",
        "+u" * 2000,
    ),
]


def expression(chance, depth):
    """Text that Python reads as the parser should."""
    if depth == 0 or chance.random() < 0.2:
        return chance.choice([*NAMES, "2", "0.5", "1.5e-1", "3."])
    a, b = (expression(chance, depth - 1) for _ in "ab")
    forms = f"{a} + {b}", f"{a}-{b}", f"{a}*{b}", f"({a})*({b})", f"-{a}", f"({a})**{chance.randrange(4)}", f"{a}/4"
    return chance.choice(forms)


def fuzz(seed, count):
    """Counts the outcomes of that many inputs, and raises at the first that is neither a result nor a ValueError."""
    chance, outcomes = random.Random(seed), collections.Counter()
    for _ in range(count):
        text = sound = expression(chance, 4)
        for _ in range(chance.choice([0, 0, 1, 1, 2, 6])):
            at = chance.randrange(len(text) + 1)
            text = (
                text[:at] + chance.choice(SCRAPS) * chance.choice([0, 1, 1, 1, 60]) + text[at + chance.randrange(2) :]
            )
        try:
            with warnings.catch_warnings(action="error"):
                terms = parse(text, NAMES)
        except ValueError as error:
            assert type(error) is ValueError and str(error) and (text != sound or "degree" in str(error)), text[:500]
            outcomes["refused"] += 1
            continue
        assert len(terms) <= MAX_TERMS and degree_of(terms) <= MAX_DEGREE and np.isfinite([*terms.values()]).all()
        assert parse(written(terms, NAMES), NAMES) == terms, text[:500]
        if text == sound:  # made above of names, numbers and operators alone
            bulk = values_at([{powers: abs(value) for powers, value in terms.items()}], abs(POINT))[0]
            expected = eval(text, dict(zip(NAMES, POINT.tolist(), strict=True)))
            assert values_at([terms], POINT)[0] == pytest.approx(expected, abs=1e-9 * (1 + bulk)), text
        outcomes["accepted"] += 1
    return outcomes


def test_any_text():
    assert min(fuzz(seed=0, count=1000)[kind] for kind in ("accepted", "refused")) > 200


def test_precedence_and_the_printed_form():
    assert parse("-u^2 + 2**-1*v - 2^3^2/(1+1)", "uv") == {(2, 0): -1, (0, 1): 0.5, (0, 0): -256}
    assert parse("−0.5·u²·v + 3", "uv") == {(2, 1): -0.5, (0, 0): 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a*u", "'a' is not one of the variables, u, v"),
        ("sin(u)", r"sin\(…\) is no polynomial"),
        ("1/u", "no polynomial"),
        ("u**0.5", "no polynomial"),
        ("2**u", "no polynomial"),
        ("2u", r"write a product with \*"),
        ("(u", r"'\)' should follow"),
        ("", "it ends"),
        ("u/(1-1)", "divides by 0"),
        ("u**13", "degree is above 12"),
        ("1e200*1e200", "overflows"),
        ("(" * 50 + "u" + ")" * 50, "nested"),
        ("u+" * 60_000 + "1", "characters long"),
        ("+".join(["(u+v+1)**12"] * 500), "too many products"),
        ("__import__('os').getcwd()", "no polynomial"),
    ],
    ids=lambda text: text[:16],
)
def test_a_bad_polynomial_is_named(text, cause):
    with pytest.raises(ValueError, match=rf"drift\['v'\] is .*{cause}"):
        fn.System({"u": 0, "v": text}, {"u": 1, "v": 1})


def test_the_number_of_terms_is_capped():
    names = "abcdefgh"
    with pytest.raises(ValueError, match="2,000 terms"):
        parse(f"({'+'.join(names)}+1)**7", names)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"drift": [0, -1]}, "give a dict"),
        ({"drift": {"u v": 0}}, "cannot name a variable"),
        ({"diffusion": {"u": 1}}, "no entry for 'v'"),
        ({"diffusion": {"u": 1, "v": 1, "u w": 0}}, "the key 'u w'"),
        ({"diffusion": {"u": 1, "v": 1, "u v": 0.1, "v u": 0.2}}, "twice"),
        ({"noise": [[1, 2], [2, 1]]}, "correlation beyond"),
        ({"noise": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"noise": [1, 2, 3]}, "shape"),
        ({"noise": "1"}, "finite real"),
        ({"near": [0]}, "a value for each of u, v"),
    ],
)
def test_a_bad_system_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        fn.System(**{"drift": {"u": 0, "v": 0}, "diffusion": {"u": 1, "v": 1}} | change)


def test_a_system_is_a_value():
    system = fn.System({"u": "v/3 - u", "v": -2}, {"u": "1 + v^2", "v": 2, "v u": "u*v"}, [0.1, 0.2], exposure=0.5)
    np.testing.assert_allclose(system.D1([[1, 3], [0, 6]]), [[0, -2], [2, -2]], atol=1e-15)
    np.testing.assert_array_equal(system.D2([[1, 3]]), [[[10, 3], [3, 2]]])
    np.testing.assert_array_equal(system.noise, [[0.1, 0], [0, 0.2]])
    assert system.params["D2[u v]:u*v"] == 1
    assert len({system, eval(repr(system), {"System": fn.System}), pickle.loads(pickle.dumps(system))}) == 1
    with pytest.raises(AttributeError):
        system.exposure = 0
