- {name: cpm bids when the value equals it, item: {goal: {type: cpc, value: 0.7}, revenue: {type: cpm, value: 2.1}}, models: {click_imp: 0.003}, bid: 2.1, charge: 2100000}
- {name: cpm is refused a millionth under it, item: {goal: {type: custom}, revenue: {type: cpm, value: 3}}, models: {expected_value: 2.999999}, no_bid: value_below_revenue}
- {name: cpm ignores a higher value, item: {goal: {type: custom}, revenue: {type: cpm, value: 3}}, models: {expected_value: 50}, m: 0.5, bid: 1.5, charge: 3000000}
- {name: fees need a minimum margin, item: {revenue: {type: cpm, value: 3}, fees: {cpm: 0.5, share: 0.25}}, bid: 3, charge: 3000000}
- {name: a minimum margin of 0 counts, item: {revenue: {type: cpm, value: 3, min_margin: 0}, fees: {cpm: 0.5, share: 0.25}}, bid: 2, charge: 3000000}
- {name: both minimum margins, item: {revenue: {type: cpm, value: 4, min_margin: 0.25, min_margin_cpm: 0.5}}, bid: 2.5, charge: 4000000}
- {name: the margin takes everything, item: {revenue: {type: cpm, value: 1, min_margin_cpm: 1}}, no_bid: price_not_positive}

- name: cost plus a flat margin
  item: {max_avg_cpm: 4, revenue: {margin: 0.1, margin_cpm: 0.3}, fees: {cpm: 0.1, share: 0.1}}
  bid: 3
  cleared: 2
  charge: 2800000
- {name: a charge rounds up from a half, item: {max_avg_cpm: 3, revenue: {margin: 0.5}}, bid: 2, cleared: 1.000001, charge: 1500002}
- {name: a charge rounds down under a half, item: {max_avg_cpm: 2.8, revenue: {margin: 0.4}}, bid: 2, cleared: 1.000001, charge: 1400001}
- {name: fees above the value, item: {max_avg_cpm: 1, fees: {cpm: 1.5}}, no_bid: price_not_positive}
- {name: per view with no goal, item: {max_avg_cpm: 3, revenue: {pay_per: view, margin_cpm: 1}}, m: 0.5, bid: 1.08, charge: 2080000}
- {name: per view and never in view, item: {max_avg_cpm: 3, revenue: {pay_per: view}}, p_view: 0, no_bid: no_value}

- {name: dynamic within its bounds, item: {goal: {type: custom}, revenue: {type: dynamic_cpm, min_margin: 0.1}, min_avg_cpm: 2, max_avg_cpm: 5}, models: {expected_value: 6}, m: 0.5, bid: 2.7, cleared: 1, charge: 3000000}
- {name: dynamic at its maximum, item: {goal: {type: custom}, revenue: {type: dynamic_cpm, min_margin: 0.1}, max_avg_cpm: 5}, models: {expected_value: 6}, bid: 4.5, charge: 5000000}
- {name: dynamic with no bounds, item: {goal: {type: cpc, value: 1}, revenue: {type: dynamic_cpm}}, models: {click_imp: 0.0012345678}, bid: 1.234568, charge: 1234568}
- {name: dynamic under max_bid, item: {goal: {type: custom}, revenue: {type: dynamic_cpm}, max_bid: 2}, models: {expected_value: 6}, bid: 2, charge: 6000000}
- {name: a minimum does not rescue no value, item: {goal: {type: custom}, revenue: {type: dynamic_cpm}, min_avg_cpm: 2}, models: {expected_value: 0}, no_bid: no_value}

- {name: cpc equal to its goal, item: {goal: {type: cpc, value: 0.3}, revenue: {type: cpc, value: 0.3}}, models: {click_imp: 0.007}, m: 0.5, bid: 1.05, click_charge: 300000000}
- {name: cpc with a custom goal, item: {goal: {type: custom}, revenue: {type: cpc, value: 1}}, models: {expected_value: 5, click_imp: 0.004}, bid: 4, click_charge: 1000000000}
- {name: cpc after a low cadence, item: {goal: {type: cpc, value: 2}, revenue: {type: cpc, value: 1.5}}, models: {cadence: 0.5}, no_bid: value_below_revenue}

- {name: viewable with a custom goal, item: {goal: {type: custom}, revenue: {type: viewable_cpm, value: 5}}, models: {expected_value: 3}, bid: 3, view_charge: 5000000}
- {name: viewable above its goal, item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 9}}, no_bid: value_below_revenue}
- {name: viewable per view above its goal, item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 9, pay_per: view}}, no_bid: value_below_revenue}
- {name: viewable per view equal to its goal, item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 8, pay_per: view}}, bid: 4.32, view_charge: 8000000}
- {name: a viewthrough rate, item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 12, pay_per: view, viewthrough_rate: 0.5}}, bid: 3.24, view_charge: 12000000}
