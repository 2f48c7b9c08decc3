lists in other spellings:
  creatives: [{categories: [IAB7-39], attributes: [6]}]
  cases:
    JSON in a text: {request: {bcat: '["IAB1", "IAB7"]'}, no_bid: creative_blocked}
    JSON in a text that blocks nothing of ours: {request: {bcat: '["IAB1"]', cur: '["USD"]'}}
    as Java prints a list: {request: {badv: "[a.example, shoes.example]"}, no_bid: creative_blocked}
    as Python prints a list: {request: {bcat: "['IAB1', 'IAB7']"}, no_bid: creative_blocked}
    as PHP writes a list with a gap: {request: {bcat: {"0": IAB1, "2": IAB7}}, no_bid: creative_blocked}
    joined inside an array: {request: {bcat: ["IAB1,IAB7"]}, no_bid: creative_blocked}
    joined by spaces: {request: {badv: a.example shoes.example}, no_bid: creative_blocked}
    numbers joined by underscores: {imp: {banner: {w: 300, h: 250, battr: "1_6"}}, no_bid: no_creative_fits}
    other numbers joined by bars: {imp: {banner: {w: 300, h: 250, battr: "1|3"}}}
    objects as JSON in a text: {imp: {banner: {format: '[{"w": 300, "h": 250}]'}}}
    cut short: {request: {bcat: '["IAB1", "IA'}, no_bid: unreadable_restriction}
