"""A limit is met before the work, not after it."""

import contextlib

import numpy as np
import pytest

import fastnoise as fn
from tests.io.jobs import command
from tests.sweeps.studies import study


class Endless:
    """A series on disk, of which only so much may be read."""

    ndim, dtype = 1, np.dtype(float)

    def __init__(self, n, allowed=0):
        self.shape, self.size, self.allowed = (n,), n, allowed

    def __len__(self):
        return self.shape[0]

    def __getitem__(self, span):
        count = len(range(*span.indices(len(self))))
        self.allowed -= count
        if self.allowed < 0:
            pytest.fail("the work began")
        return np.random.default_rng(0).normal(size=count)


@pytest.mark.parametrize(
    "call",
    [
        lambda y: fn.fit(y, dt=1, method="likelihood"),
        lambda y: fn.compare_degrees(y, dt=1),
        lambda y: fn.smooth(y, fn.Model([0, -1], [1], 0.3), dt=1),
        lambda y: fn.log_likelihood(y, fn.Model([0, -1], [1], 0.3), dt=1),
    ],
    ids=["fit", "compare", "smooth", "log_likelihood"],
)
def test_the_filter_refuses_a_long_series_unread(call):
    with pytest.raises(ValueError, match="at most 1,000,000,000 samples"):
        call(fn.Series(Endless(10**9 + 1), None))


def test_so_does_a_sweep(tmp_path):
    class Idle:
        def submit(self, *task):
            pytest.fail("the work began")

    with pytest.raises(ValueError, match="at most 1,000,000,000 samples"):
        fn.sweep(study(grid={"n": [1000, 2e9]}, methods="likelihood"), out=tmp_path / "out.h5", executor=Idle())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"exposure": 2}, "longer than dt"), ({"period": 1e10}, "longer than the record"), ({"lags": 1e7}, "at most")],
)
def test_no_pass_for_a_baseline_comes_first(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        fn.fit(fn.Series(Endless(10**9, allowed=2**23), 1.0), trend=1, **keywords)


@pytest.mark.parametrize(
    ("n", "more", "cause"), [(2 * 10**9, [], "at most"), (10**6, ["--exposure=dt"], "linear drift")]
)
def test_smooth_does_not_fit_what_it_cannot_smooth(monkeypatch, capsys, n, more, cause):
    monkeypatch.setattr("fastnoise.cli.fitting.opened", lambda _: contextlib.nullcontext(fn.Series(Endless(n), 1.0)))
    status, _, message = command(capsys, "smooth", "long.h5", "--method", "moments", *more)
    assert status == 2 and cause in message
