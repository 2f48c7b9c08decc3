import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidder_core.forecast import estimates, volume
from bidder_core.forecast.bid_functions import FeesFirst, FeesLast, active_range, winning_controls
from bidder_core.forecast.curves import EVENTS, IMPRESSIONS, SPEND, Auctions, Curve
from bidder_core.forecast.gmm import Mixture, MixtureResponse, fit_mixture
from bidder_core.forecast.impute_prices import draw_prices, fit_shading
from bidder_core.forecast.joint import replay_pairs, with_frequency_caps

GOAL = 20.0
TRUTH = Mixture(*np.array([[0.7, 0.3], [1e-4, 3e-4], [2e-5, 5e-5], [0, 0], [1, 1]]))
BIDS = {
    "fees last": (
        FeesLast(GOAL, 0.8, 2e-4, 6e-3),
        lambda e, u: 0.8 * np.minimum(u * GOAL * e, 6e-3) - 2e-4,
    ),
    "fees first": (
        FeesFirst(GOAL, 0.8, 2e-4, 5e-3),
        lambda e, u: np.minimum(u * (0.8 * GOAL * e - 2e-4), 5e-3),
    ),
}
CONTROLS = np.array([0.5, 1, 2, 4.0])


def draw_rates(rng, count):
    component = rng.choice(2, count, p=TRUTH.weights)
    return rng.normal(TRUTH.means[component], TRUTH.sigmas[component])


def market(count, seed=0):
    rng = np.random.default_rng(seed)
    rates, prices = draw_rates(rng, count), rng.lognormal(np.log(2e-3), 0.6, count)
    costs = 1.25 * prices + 1e-4
    return Auctions(np.full(count, 3.0), rates, rates, prices, costs, np.zeros(count, bool))


def sampled(auctions, bid, control):
    won = auctions.weights * (bid(auctions.bid_rates, control) >= auctions.prices)
    return [won.sum(), won @ auctions.costs, won @ auctions.event_rates]


def response(method, auctions, bid):
    if method == "joint":
        return replay_pairs(auctions, bid)
    return MixtureResponse(auctions, bid, fit_mixture(auctions))


@pytest.fixture(scope="module")
def large():
    return market(1_000_000)


@pytest.mark.parametrize("method", ["gmm", "joint"])
@pytest.mark.parametrize("kind", BIDS)
def test_the_curves_agree_with_sampling_and_the_gain_with_a_difference(large, method, kind):
    bid, formula = BIDS[kind]
    curves = response(method, large, bid)
    curve = curves.at(CONTROLS)
    truth = np.transpose([sampled(large, formula, control) for control in CONTROLS])
    assert curve.figures[:3] == pytest.approx(truth, rel=0.01)
    below, above = (curves.at(CONTROLS * (1 + n)).figures[SPEND] for n in (-1e-5, 1e-5))
    assert curve.plant_gains == pytest.approx((above - below) / (2e-5 * CONTROLS), rel=1e-4)


def test_a_bid_modifier_moves_the_bid_but_not_the_count_of_events():
    auctions = market(200_000)
    modifiers = np.random.default_rng(1).lognormal(0.5, 0.3, 200_000)
    auctions = auctions._replace(bid_rates=auctions.bid_rates * modifiers)
    bid, formula = BIDS["fees first"]
    events = response("gmm", auctions, bid).at(np.array([0.5])).figures[EVENTS, 0]
    assert events == pytest.approx(sampled(auctions, formula, 0.5)[EVENTS], rel=0.03)


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(0.01, 2.5), st.booleans(), st.sampled_from(sorted(BIDS)))
def test_impressions_spend_and_events_rise_with_the_control(seed, spread, is_lumpy, kind):
    rng, auctions = np.random.default_rng(seed), market(400, seed)
    rates = rng.lognormal(-9, spread, 400) * (rng.random(400) < 0.9)
    prices = auctions.prices.round(3) if is_lumpy else auctions.prices
    auctions = auctions._replace(bid_rates=rates, prices=prices)
    for method in ("gmm", "joint"):
        curve = response(method, auctions, BIDS[kind][0]).at(np.append(0, np.geomspace(1e-3, 1e3)))
        assert not curve.figures[:, 0].any()
        assert (np.diff(curve.figures) >= -1e-12 * curve.figures[:, -1:]).all()
        assert (curve.plant_gains >= 0).all()
        assert 0 < curve.figures[IMPRESSIONS, -1] <= 1200.001


def test_bic_finds_the_components_of_rates_near_one_in_ten_thousand():
    mixture = fit_mixture(market(10_000))
    order = np.argsort(mixture.means)
    assert np.array(mixture)[:3, order] == pytest.approx(np.array(TRUTH)[:3], rel=0.04)


def test_one_rate_for_every_auction_is_one_component():
    auctions = market(1000)._replace(bid_rates=np.full(1000, 1e-4))
    assert fit_mixture(auctions).means == pytest.approx([1e-4])


@pytest.mark.parametrize("kind", BIDS)
def test_known_thetas_are_recovered(kind):
    (bid, formula), rng = BIDS[kind], np.random.default_rng(0)
    rates, controls = (
        draw_rates(rng, 5000),
        rng.uniform(0.3, 1 if kind == "fees first" else 3, 5000),
    )
    rates = np.minimum(rates, 3e-4)
    bids = formula(rates, controls) + rng.normal(0, 1e-5, 5000)
    fitted = bid._replace(theta1=1, theta0=0).fitted(rates, controls, bids)
    assert (fitted.theta1, fitted.theta0) == pytest.approx((0.8, 2e-4), rel=0.01)


def test_thetas_stay_within_their_bounds_and_no_bids_give_no_fees():
    rates, nothing = np.linspace(1e-4, 2e-4, 50), np.zeros(0)
    assert FeesLast(GOAL).fitted(rates, np.ones(50), 2 * GOAL * rates + 1e-3) == FeesLast(
        GOAL, 1, 0
    )
    assert FeesLast(GOAL, 0.5, 0.5).fitted(nothing, nothing, nothing) == FeesLast(GOAL, 1, 0)


def test_the_active_range_leaves_out_what_no_control_wins():
    prices, rates = np.array([1e-3, 3e-3, 5e-3, 1e-3]), np.array([1e-4, 1e-4, 1e-5, 0])
    controls = winning_controls(BIDS["fees last"][0], prices, rates)
    assert active_range(controls) == pytest.approx((3e-3 + 2e-4) / (0.8 * GOAL * 1e-4))


def test_the_sample_size():
    assert volume.sample_size(0.01, 0.05) == 9604
    assert volume.win_rate_error(2401) == pytest.approx(0.02)


def test_a_known_time_of_day_curve_and_volume_are_recovered_through_throttling_and_a_gap():
    rng, hours = np.random.default_rng(0), (np.arange(288) + 0.5) / 12
    level = 1 + 0.5 * np.sin(2 * np.pi * hours / 24 - 2) + 0.2 * np.sin(4 * np.pi * hours / 24 + 1)
    bid_rates = rng.uniform(0.3, 1, 288) * ((hours < 14) | (hours > 18))
    counts, seen = rng.poisson(2000 * level * bid_rates), bid_rates > 0
    curve = volume.fit_time_of_day(3600 * hours[seen], counts[seen] / bid_rates[seen])
    assert curve == pytest.approx((0.5, -2, 0.2, 1), abs=0.02)
    assert volume.daily_volume(3600 * hours, counts, bid_rates, curve) == pytest.approx(
        576_000, rel=0.01
    )
    assert volume.daily_volume(3600 * hours, counts, bid_rates, curve, exponent=0.5) < 490_000


def test_an_hour_of_logs_does_not_bend_the_whole_day():
    seconds = 300 * np.arange(12.0)
    curve = volume.fit_time_of_day(seconds, np.linspace(100, 130, 12))
    assert curve.at(300 * np.arange(288.0)) == pytest.approx(1, abs=0.1)


def test_censored_prices_are_drawn_within_their_bounds_and_like_the_truth():
    rng = np.random.default_rng(0)
    values = rng.lognormal(1, 0.5, 20_000)
    floors = rng.choice([0, 1.0], 20_000)
    prices = np.maximum(np.sqrt(values) * rng.lognormal(0, 0.6, 20_000), floors)
    bids = floors + rng.uniform(0.1, 2, 20_000)
    least, most = np.where(bids >= prices, 0, bids), np.where(bids >= prices, bids, np.inf)
    drawn = draw_prices(least, most, floors, values, rng.random(20_000))
    assert ((drawn > least) & (drawn <= most) & (drawn >= floors)).all()
    shares = [0.2, 0.5, 0.9]
    assert np.quantile(drawn, shares) == pytest.approx(np.quantile(prices, shares), rel=0.07)


def test_shading_is_recovered_for_the_rows_that_do_not_show_it():
    unshaded = np.geomspace(1, 20, 500)
    sent = np.where(np.arange(500) % 2, 0.6 * unshaded**0.5, np.nan)
    scales, power = fit_shading(unshaded, sent)
    assert scales * unshaded**power == pytest.approx(0.6 * unshaded**0.5, rel=0.01)


def test_a_frequency_cap_of_one_is_forecast_at_other_win_rates():
    rng = np.random.default_rng(0)
    auctions = rng.geometric(0.2, 200_000)

    def day(chance):
        first_win = rng.geometric(chance, len(auctions))
        return (first_win <= auctions).sum(), np.minimum(first_win, auctions).sum()

    won, still_open = day(0.1)
    uncapped = still_open * np.array([[0.02, 0.1, 0.5]])
    (forecast,) = with_frequency_caps(uncapped, 1 - still_open / auctions.sum(), won)
    assert forecast == pytest.approx([day(chance)[0] for chance in (0.02, 0.1, 0.5)], rel=0.02)


def outlook(highest=10.0, *, steers=True):
    """Spend is 100 u squared, for 50 u events."""
    u = np.geomspace(0.01, 20, 2000)
    table = Curve(u, np.array([1000 * u, 100 * u**2, 50 * u, 0 * u]), 200 * u)
    return estimates.Outlook(
        table, estimates.Uncertainty(1e9, 0, 0, 0, volume=0.2), highest, steers=steers
    )


def test_budgets_and_goals_are_solved_for():
    found = outlook().within_budget(400, np.inf)
    assert (found.control, *found.figures[:, 0]) == pytest.approx((2, 2000, 400, 100), rel=1e-3)
    assert outlook().within_budget(400, 500).control == pytest.approx(0.5, rel=1e-3)
    largest = outlook().within_goal(6)
    assert (largest.figures[SPEND, 0], largest.is_at_limit) == (pytest.approx(900, rel=1e-3), False)
    assert estimates.interval(largest.figures[SPEND]) == pytest.approx(
        900 * np.exp([-0.329, 0.329]), rel=0.01
    )
    assert outlook(highest=1).within_goal(6).is_at_limit


def test_a_line_item_that_throttles_keeps_its_cost_per_event():
    found = outlook(2, steers=False).within_budget(100, np.inf)
    assert (found.control, *found.figures[:, 0]) == pytest.approx((2, 500, 100, 25), rel=1e-3)
    assert not outlook(2, steers=False).within_goal(3).figures[:, 0].any()


def test_drift_starts_at_the_usual_and_follows_the_days():
    assert estimates.drift(np.zeros(1)) == estimates.USUAL_DRIFT
    days = np.random.default_rng(0).normal(0, 0.3, 2000)
    assert estimates.drift(days) == pytest.approx(np.diff(days).std(), rel=0.03)
