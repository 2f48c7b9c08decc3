"""The fit, on traffic whose true rates are known."""

import numpy as np
import pytest

from bidder_core.learning import cadence
from bidder_core.learning.examples import MOST_EXAMPLES, Examples, Signal, merged, numbered
from bidder_core.learning.impression_features import Prediction
from bidder_core.sliced_work import finish
from tests.bidder_core.learning.traffic import (
    DAY,
    NOW,
    PRIOR,
    events,
    fitted,
    impressions,
    joined,
    predicted,
)

CLICKS, CONVERSIONS = Prediction.CLICK_IMP, Prediction.CONV_IMP


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_lifts_follow_the_features_that_matter_and_ignore_the_rest(rng):
    places, devices = rng.integers(20, size=100_000), rng.integers(3, size=100_000)
    noise = {name: rng.integers(50, size=100_000) for name in ("country", "placement", "hour")}
    shown = impressions(rng, 100_000, place=places, device_type=devices, **noise)
    truth = 0.02 * rng.lognormal(0, 0.5, 20)[places] * np.array([0.5, 1, 2])[devices]
    found = predicted(fitted(shown, events(rng, shown, truth)), shown, CLICKS)
    assert found.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.log(found / truth).std() < 0.15 < np.log(truth).std() / 4


def test_an_effect_that_three_features_share_counts_once(rng):
    sites = rng.integers(2, size=4000)
    shown = impressions(rng, 4000, seconds=3, place=sites, publisher=sites, placement=sites)
    clicks = events(rng, shown, 0.2 * sites, delays=0)
    found = predicted(fitted(shown, clicks), shown, CLICKS)
    assert found[sites == 1].mean() == pytest.approx(0.2, rel=0.15)
    assert found[sites == 0].mean() < 0.002


def test_a_new_line_item_borrows_from_its_advertiser_and_from_all_traffic(rng):
    owners = np.repeat(np.arange(8), 10_000)
    shown = impressions(rng, 80_000, line_item=owners, advertiser=owners // 4)
    new = impressions(rng, 3, line_item=99, advertiser=1)
    fit = fitted(shown, new, events(rng, shown, np.array([0.01, 0.04])[owners // 4]))
    assert PRIOR * fit.levels[-1, CLICKS] == pytest.approx(0.04, rel=0.2)
    assert 0.008 < PRIOR * fit.overall_levels[CLICKS] < 0.04
    assert fit.is_known[:, CLICKS].tolist() == [True] * 8 + [False]


@pytest.mark.parametrize(
    "delay_hours",
    [
        lambda rng, count: rng.exponential(4, count),
        lambda rng, count: rng.lognormal(np.log(3), 0.7, count),
        lambda rng, count: rng.uniform(5, 7, count),
        lambda rng, count: rng.exponential(0.01, count),
    ],
    ids=["exponential", "log-normal", "a hump", "at once"],
)
def test_late_conversions_are_allowed_for(rng, delay_hours):
    shown = impressions(rng, 60_000)
    delays = 3600 * delay_hours(rng, shown.size)
    come = events(rng, shown, 0.02, Signal.POST_VIEW_CONVERSION, delays)
    assert predicted(fitted(shown, come), shown, CONVERSIONS).mean() == pytest.approx(0.02, rel=0.1)


def test_each_advertiser_has_its_own_delays(rng):
    owners = rng.integers(2, size=100_000)
    shown = impressions(rng, 100_000, line_item=owners, advertiser=owners)
    delays = rng.exponential(np.array([60, 5 * 3600])[owners])
    fit = fitted(shown, events(rng, shown, 0.03, Signal.POST_VIEW_CONVERSION, delays))
    assert PRIOR * fit.levels[:, CONVERSIONS] == pytest.approx([0.03, 0.03], rel=0.12)


def test_impressions_too_young_to_convert_do_not_lower_the_rate(rng):
    fit = fitted(impressions(rng, 20_000, seconds=60))
    assert fit.levels[0, CONVERSIONS] > 0.85
    assert fit.levels[0, CLICKS] < 0.5


def test_a_few_early_conversions_are_not_multiplied_far():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        shown = impressions(rng, 335, seconds=40)
        come = events(rng, shown, 0.01, Signal.POST_VIEW_CONVERSION, rng.exponential(20, 335))
        assert predicted(fitted(shown, come), shown, CONVERSIONS).max() < 0.04


def test_an_ad_that_cannot_report_an_event_teaches_nothing_of_it(rng):
    fit = fitted(impressions(rng, 20_000, tracked=1 << Prediction.VIEWABILITY))
    assert fit.levels[0, CLICKS] == 1
    assert fit.levels[0, Prediction.VIEWABILITY] < 0.1


def test_conversions_for_a_click(rng):
    shown = impressions(rng, 50_000)
    clicks = events(rng, shown, 0.1)
    fit = fitted(shown, clicks, events(rng, clicks, 0.3, Signal.POST_CLICK_CONVERSION, 600))
    assert PRIOR * fit.levels[0, Prediction.CONV_CLICK] == pytest.approx(0.3, rel=0.08)
    assert PRIOR * fit.levels[0, CONVERSIONS] == pytest.approx(0.03, rel=0.08)


def test_cadence_recovers_fatigue_and_is_flat_without_it(rng):
    owners, rows = rng.integers(2, size=120_000), rng.integers(1, 6, size=120_000)
    columns = np.where(rows == 1, 0, rng.integers(1, cadence.COLUMNS, size=120_000))
    cells = rows * cadence.COLUMNS + columns
    shown = impressions(rng, 120_000, line_item=owners, advertiser=owners, cadence_cell=cells)
    fatigue = 0.7 ** (rows - 1) * np.where(columns == 1, 0.5, 1)
    fatigue /= fatigue.mean()
    fit = fitted(shown, events(rng, shown, 0.05 * np.where(owners == 0, fatigue, 1)))
    tired, fresh = fit.cadences[np.argsort(fit.advertiser_ids)]
    assert np.abs(tired[cells] / fatigue - 1).mean() < 0.08
    assert np.abs(fresh[cells] - 1).mean() < 0.05
    # The predictions leave that effect to the table.
    assert predicted(fit, shown, CLICKS) == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize("seed", range(8))
def test_noise_leaves_cadence_at_exactly_one(seed):
    rng = np.random.default_rng(seed)
    shown = impressions(rng, 30_000, cadence_cell=rng.integers(cadence.CELLS, size=30_000))
    assert (fitted(shown, events(rng, shown, 0.01)).cadences == 1).all()


def test_thinning_is_bounded_and_keeps_totals_small_line_items_and_rates(rng):
    places = rng.integers(5, size=400_000)
    large = impressions(rng, 400_000, seconds=3 * DAY, place=places)
    truth = 0.004 * (1 + places)
    parts = [large, events(rng, large, truth), impressions(rng, 50, line_item=2)]
    kept, whole = finish(merged(parts, NOW)), joined(*parts)
    assert kept.size < 0.6 * MOST_EXAMPLES
    assert (kept.line_item_id == 2).sum() == 50
    for signal in (Signal.IMPRESSION, Signal.CLICK):
        totals = [(e.weight * e.kept_share(NOW))[e.signal == signal].sum() for e in (kept, whole)]
        assert totals[0] == pytest.approx(totals[1], rel=1e-9)
    assert predicted(fitted(kept), large, CLICKS) == pytest.approx(truth, rel=0.15)


def test_numbering_agrees_with_numpy(rng):
    keys = rng.integers(-300, 300, size=5000) * 2**40
    numbers, firsts = numbered(keys)
    assert (keys[firsts][numbers] == keys).all()
    assert sorted(firsts) == sorted(np.unique(keys, return_index=True)[1])


def test_thinning_keeps_every_click_and_conversion_until_they_crowd_out_the_rest(rng):
    shown = impressions(rng, 300_000, seconds=7 * DAY)
    views = events(rng, shown, 0.5, Signal.VIEW)
    clicks = events(rng, shown, 0.15)
    conversions = events(rng, clicks, 0.05, Signal.POST_CLICK_CONVERSION)
    kept = finish(merged([shown, views, clicks, conversions], NOW))
    for signal, given in ((Signal.CLICK, clicks), (Signal.POST_CLICK_CONVERSION, conversions)):
        assert kept.weight[kept.signal == signal] == pytest.approx(np.ones(given.size))
    crowded = finish(merged([shown, clicks, clicks, conversions], NOW))
    counts = np.bincount(crowded.signal)
    assert crowded.size < 0.8 * MOST_EXAMPLES
    assert counts[Signal.IMPRESSION] > 40_000 < counts[Signal.CLICK]
    assert crowded.weight[crowded.signal == Signal.CLICK].sum() == pytest.approx(
        2 * clicks.size, rel=0.01
    )


def test_many_small_sites_are_ranked_from_a_thin_sample_of_their_impressions(rng):
    lifts = rng.lognormal(0, 1, 3000)
    places = rng.zipf(1.2, 400_000) % 3000
    shown, truth = impressions(rng, 400_000, place=places), 0.004 * lifts[places]
    sample = Examples(*(column[::50] for column in shown))
    fit = fitted(sample._replace(weight=50 * sample.weight), events(rng, shown, truth))
    found = predicted(fit, shown, CLICKS)
    best_tenth = found >= np.quantile(found, 0.9)
    assert found[best_tenth].sum() == pytest.approx(truth[best_tenth].sum(), rel=0.15)
    assert found.sum() == pytest.approx(truth.sum(), rel=0.08)
    assert np.corrcoef(np.log(found), np.log(truth))[0, 1] > 0.7


def test_clicks_on_a_site_whose_impressions_were_all_thinned_away_give_no_wild_rate(rng):
    shown = impressions(rng, 50_000, place=rng.integers(100, size=50_000))
    odd = impressions(rng, 30, place=500, publisher=500, placement=500)
    fit = fitted(shown, events(rng, shown, 0.002), events(rng, odd, 1.0))
    assert 0.004 < predicted(fit, odd, CLICKS).max() < 0.5
    new = impressions(rng, 1, place=501, publisher=501, placement=501)
    assert predicted(fit, new, CLICKS) < 0.004
    assert predicted(fit, shown, CLICKS).mean() == pytest.approx(0.0025, rel=0.25)
