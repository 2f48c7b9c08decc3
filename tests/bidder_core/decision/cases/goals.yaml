# Revenue is cost_plus with no margin, so the bid is the value.
- {name: cpc from the prior, item: {goal: {type: cpc, value: 2}, priors: {click_imp: 0.003}}, bid: 6, charge: 6000000}
- {name: cpc from ev_click alone, item: {goal: {type: cpc}}, models: {ev_click: 400, click_imp: 0.005}, bid: 2, charge: 2000000}
- {name: cpa from the prior, item: {goal: {type: cpa, value: 40}, priors: {conv_imp: 0.0001}}, bid: 4, charge: 4000000}
- {name: cpa from ev_conv, item: {goal: {type: cpa, value: 40}}, models: {ev_conv: 10000, conv_imp: 0.0003}, bid: 3, charge: 3000000}
- name: conv_imp wins over conv_click
  item: {goal: {type: cpa, value: 40}}
  models: {conv_imp: 0.0002, click_imp: 0.5, conv_click: 0.5}
  bid: 8
  charge: 8000000
- name: conv_click with the click prior
  item: {goal: {type: cpa, value: 40}, priors: {click_imp: 0.004}}
  models: {conv_click: 0.01, cadence: 2}
  bid: 1.6
  charge: 1600000
- {name: viewable goal from the request, item: {goal: {type: viewable_cpm, value: 8}}, bid: 4.8, charge: 4800000}
- name: viewable goal from the prior
  item: {goal: {type: viewable_cpm, value: 8}, priors: {viewability: 0.25}}
  p_view: null
  bid: 2
  charge: 2000000
- {name: expected_value overrides cpc, item: {goal: {type: cpc, value: 2}}, models: {expected_value: 1}, bid: 1, charge: 1000000}
- {name: expected_value overrides no goal, item: {max_avg_cpm: 4}, models: {expected_value: 7}, bid: 7, charge: 7000000}
- {name: no goal takes the cpm revenue, item: {revenue: {type: cpm, value: 3}}, bid: 3, cleared: 1, charge: 3000000}
- {name: no goal prefers max_avg_cpm, item: {revenue: {type: cpm, value: 3}, max_avg_cpm: 2}, no_bid: value_below_revenue}
- {name: a probability is at most 1, item: {goal: {type: cpc, value: 0.004}}, models: {click_imp: 7}, bid: 4, charge: 4000000}

- {name: cadence is capped on a prior, item: {goal: {type: cpc, value: 2}}, models: {cadence: 1.5}, bid: 2, charge: 2000000}
- {name: cadence under 1 applies on a prior, item: {goal: {type: cpc, value: 2}}, models: {cadence: 0.5}, bid: 1, charge: 1000000}
- {name: cadence is free on a model, item: {goal: {type: cpc, value: 2}}, models: {click_imp: 0.001, cadence: 1.5}, bid: 3, charge: 3000000}
- {name: cadence is free on a view metric, item: {goal: {type: viewable_cpm, value: 5}}, models: {cadence: 1.5}, bid: 4.5, charge: 4500000}
- {name: cadence is capped without the metric, item: {goal: {type: viewable_cpm, value: 5}}, models: {cadence: 1.5}, p_view: null, bid: 2.5, charge: 2500000}
- {name: cadence is free with no goal, item: {max_avg_cpm: 2}, models: {cadence: 1.5}, bid: 3, charge: 3000000}
- {name: cadence switched off, item: {max_avg_cpm: 2, cadence: false}, models: {cadence: no_bid}, bid: 2, charge: 2000000}
- {name: the modifier is never capped, item: {goal: {type: cpc, value: 2}}, models: {bid_modifier: 3}, bid: 6, charge: 6000000}
- name: the two other slots leave the price alone
  item: {max_avg_cpm: 2}
  models: {creative_selection: 9, nonvaluation: 9}
  bid: 2
  charge: 2000000

- {name: no_bid in expected_value, item: {goal: {type: custom}}, models: {expected_value: no_bid}, no_bid: model_no_bid}
- {name: no_bid in a modifier, item: {max_avg_cpm: 2}, models: {bid_modifier: no_bid}, no_bid: model_no_bid}
- {name: no_bid in a slot that the goal ignores, item: {max_avg_cpm: 2}, models: {conv_imp: no_bid}, no_bid: model_no_bid}
- name: compute on a missing input
  item: {goal: {type: custom}}
  models: {expected_value: "value: compute(segment[1].value, 1, 1, 1, 1)"}
  no_bid: model_no_bid
- {name: a value of zero, item: {goal: {type: custom}}, models: {expected_value: 0}, no_bid: no_value}
- {name: a negative probability, item: {goal: {type: cpc, value: 2}}, models: {click_imp: -0.5}, no_bid: no_value}
- {name: two negative factors, item: {goal: {type: custom}}, models: {expected_value: -2, bid_modifier: -1}, no_bid: no_value}
- {name: an infinite value, item: {goal: {type: custom}, max_bid: 5}, models: {expected_value: 1.0e+300, bid_modifier: 1.0e+300}, no_bid: no_value}
- {name: a view rate of zero, item: {goal: {type: viewable_cpm, value: 8}}, p_view: 0, no_bid: no_value}
