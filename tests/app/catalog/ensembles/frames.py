"""Seeded training data with categories, missing values, zeros and ties."""

import numpy as np
import pandas as pd

TEXTS = {
    "domain": [f"site-{n}.example" for n in range(70)],
    "country": ["US", "CA", "DE", "JP", "NO"],
    "device_type": ["phone", "tablet", "pc & other devices"],
}
NUMBERS = ["user_hour", "view_rate", "segment_41_value", "advertiser_recency", "segment_42"]


def _with_gaps(rng, values, share, missing=np.nan):
    return np.where(rng.random(len(values)) < share, missing, values)


def raw_frame(seed, count=900, *, is_new=False):
    """Texts are plain objects. New rows also have unseen values, and gaps in every column."""
    rng, gaps = np.random.default_rng([seed, is_new]), 0.1 * is_new
    unseen = {"domain": ["new.example"] * 9, "country": ["FR"]} if is_new else {}
    texts = {
        name: _with_gaps(
            rng,
            rng.choice(np.array(values + unseen.get(name, []), object), count),
            gaps if name == "device_type" else 0.1,
        )
        for name, values in TEXTS.items()
    }
    numbers = {
        "user_hour": _with_gaps(
            rng, rng.integers(0, 24 if is_new else 12, count) * (2 - is_new), gaps
        ),
        "view_rate": _with_gaps(rng, rng.integers(0, 30, count) / 30, 0.15),
        "segment_41_value": _with_gaps(rng, rng.integers(-3, 4, count) * 0.1, 0.3),
        "advertiser_recency": _with_gaps(rng, rng.exponential(500, count), 0.4),
        "segment_42": np.where(rng.random(count) < 0.3, 1.0, 0.0 if seed % 2 else np.nan),
    }
    return pd.DataFrame(
        {name: pd.Series(values, dtype=object) for name, values in texts.items()} | numbers
    )


def as_categories(frame, like=None):
    """Give the texts the dtype `category`. A value that `like` lacks becomes missing."""
    frame = frame.copy()
    for name in frame.columns.intersection(list(TEXTS)):
        known = sorted(frame[name].dropna().unique()) if like is None else like[name].cat.categories
        frame[name] = pd.Categorical(frame[name].where(frame[name].isin(known)), known)
    return frame


def signal(frame, seed):
    """A number that every column moves, by its value and by its absence."""
    rng, total = np.random.default_rng(seed), np.zeros(len(frame))
    for name in frame:
        values = frame[name].round(-2) if name == "advertiser_recency" else frame[name]
        codes = pd.factorize(values)[0]
        total += rng.normal(size=codes.max() + 2)[codes]
    return total + rng.normal(size=len(frame))


def labels(frame, seed, kind="binary"):
    total = signal(frame, seed)
    return {
        "binary": (total > np.median(total)).astype(int),
        "real": 40 + 10 * total,
        "positive": np.exp(total / 3),
        "three": np.digitize(total, [-1, 1]),
    }[kind]


def assert_equal_scores(actual, expected):
    assert len(np.unique(expected)) > 5, "the model has learned too little to show anything"
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-6)
