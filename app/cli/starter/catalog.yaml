# A starter catalog. Run `bidder check catalog.yaml` after a change; a running server reloads it.

currency: USD

advertisers:
  - {id: 1, name: Example Shoes, domain: shoes.example}

creatives:
  - id: 100
    name: Light shoes banner
    advertiser_id: 1
    type: banner
    w: 300
    h: 250
    click_url: https://shoes.example/
    markup: <a href="${CLICK_URL}" target="_blank"><img src="https://shoes.example/light.png" alt="Light shoes"></a>

custom_models:
  - {id: 10, name: The chance of a click, file: models/clicks.bonsai}

line_items:
  # The advertiser pays a CPM of 2.50. To keep 20% of that, this bids 2.00.
  - id: 7
    name: Spring sale
    advertiser_id: 1
    creatives: [100]
    revenue: {type: cpm, value: 2.50, min_margin: 0.2}
    budget: {daily: 50}
    pacing: {strategy: asap}
    targeting:
      country: {include: [US]}

  # A click is worth 4.00, and the model says how likely one is. The budget is paced over the day.
  - id: 8
    name: Clicks in Canada
    advertiser_id: 1
    creatives: [100]
    goal: {type: cpc, value: 4.00, mode: average}
    revenue: {type: cost_plus, margin: 0.25}
    models: {click_imp: 10}
    budget: {daily: 50}
    targeting:
      country: {include: [CA]}
