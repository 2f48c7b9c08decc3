# test_cases.py explains the keys.
- name: a cpc goal at cost
  item: {goal: {type: cpc, value: 2}, revenue: {type: cost_plus}}
  models: {click_imp: 0.002}
  bid: 4.0
  cleared: 3.1
  charge: 3100000
- name: every factor, with a margin and fees
  item: {goal: {type: cpc, value: 2}, revenue: {type: cost_plus, margin: 0.2}, fees: {cpm: 0.1, share: 0.05}}
  models: {ev_click: 3000, click_imp: 0.002, cadence: 0.5, bid_modifier: 1.2}
  m: 0.8
  bid: 2.24
  charge: 2900000
- name: a cpa goal through clicks
  item: {goal: {type: cpa, value: 40}, revenue: {type: cost_plus}}
  models: {click_imp: 0.002, conv_click: 0.05}
  bid: 4.0
  charge: 4000000
- name: cpm revenue with a minimum margin
  item: {goal: {type: cpc, value: 2}, revenue: {type: cpm, value: 3, min_margin: 0.1}, fees: {cpm: 0.1, share: 0.05}}
  models: {click_imp: 0.002}
  m: 0.5
  bid: 1.238095
  charge: 3000000
- name: cpm revenue above the value
  item: {goal: {type: cpc, value: 2}, revenue: {type: cpm, value: 5}}
  models: {click_imp: 0.002}
  no_bid: value_below_revenue
- name: cost plus, paid per view
  item: {goal: {type: custom}, revenue: {type: cost_plus, margin: 0.2, pay_per: view}, fees: {cpm: 0.1, share: 0.05}}
  models: {expected_value: 3}
  bid: 2.1168
  charge: 2746000
- name: a dynamic cpm held at its minimum
  item: {goal: {type: custom}, revenue: {type: dynamic_cpm, min_margin: 0.1}, min_avg_cpm: 2, max_avg_cpm: 5}
  models: {expected_value: 6}
  m: 0.25
  bid: 1.8
  charge: 2000000
- name: cpc revenue
  item: {goal: {type: cpc, value: 2}, revenue: {type: cpc, value: 1.5, min_margin: 0.2}}
  models: {click_imp: 0.002}
  bid: 2.4
  click_charge: 1500000000
- name: cpc revenue above the goal
  item: {goal: {type: cpc, value: 2}, revenue: {type: cpc, value: 2.5}}
  models: {click_imp: 0.002}
  no_bid: value_below_revenue
- name: viewable cpm, paid per impression
  item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 7, min_margin_cpm: 0.2}}
  m: 0.5
  bid: 2.0
  view_charge: 7000000
- name: viewable cpm, paid per view
  item: {goal: {type: viewable_cpm, value: 8}, revenue: {type: viewable_cpm, value: 7, min_margin_cpm: 0.2, pay_per: view}}
  m: 0.5
  bid: 1.836
  view_charge: 7000000
- name: no goal, capped
  item: {goal: {type: none}, revenue: {type: cost_plus}, max_avg_cpm: 4, max_bid: 5}
  models: {bid_modifier: 1.5}
  bid: 5
  charge: 5000000
