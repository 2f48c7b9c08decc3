# An example with every goal, every revenue type and both kinds of model. It has no end dates.
# docs/reference/catalog.md describes each key. Run `bidder check config/catalog.yaml` after a change.

currency: USD
exchange_rates: {EUR: 1.08, GBP: 1.27}

# Used wherever no model gives a prediction.
priors: {click_imp: 0.001, conv_imp: 0.00005, viewability: 0.5}

exchanges:
  - {id: default, bill_on: billing, view_risk_premium: 0.1}

advertisers:
  - {id: 1, name: Example Shoes, domain: shoes.example, timezone: America/New_York}
  - {id: 2, name: Example Travel, domain: travel.example, budget: {daily: 500}}

custom_models:
  - {id: 10, file: models/clicks.bonsai}
  - {id: 11, file: models/conversions.json}
  - {id: 12, file: models/value.bonsai}
  - {id: 13, file: models/fatigue.bonsai}
  - id: 14
    name: Show the sale to people who left a basket
    bonsai: |
      if segment[41]:
          creatives: {100: 1, 101: 4}
      else:
          creatives: {100: 1}
  - id: 15
    name: Greeting
    bonsai: |
      if user_hour range (5, 11):
          leaf_name: "morning"
          creative_macros["Greeting"]: "Good morning"
      else:
          leaf_name: "later"
          creative_macros["Greeting"]: "Hello"

creatives:
  - id: 100
    advertiser_id: 1
    type: banner
    w: 300
    h: 250
    categories: [IAB18]
    language: en
    click_url: https://shoes.example/
    markup: <a href="${CLICK_URL}" target="_blank"><img src="https://shoes.example/light.png" alt="Light shoes"></a>
  - id: 101
    advertiser_id: 1
    type: banner
    w: 300
    h: 250
    categories: [IAB18]
    language: en
    click_url: https://shoes.example/sale?click=${CLICK_ID}
    markup: <a href="${CLICK_URL}" target="_blank"><img src="https://shoes.example/sale.png" alt="Sale"></a>
  - id: 102
    advertiser_id: 1
    type: native
    title: Light shoes
    description: For long walks.
    sponsor: Example Shoes
    call_to_action: Shop
    click_url: https://shoes.example/
    image: {url: "https://shoes.example/walk.jpg", w: 1200, h: 627}
    icon: {url: "https://shoes.example/icon.png", w: 80, h: 80}
  - id: 200
    advertiser_id: 2
    type: banner
    w: 728
    h: 90
    categories: [IAB20]
    click_url: https://travel.example/
    markup: <a href="${CLICK_URL}" target="_blank">${Greeting}! Fly south this winter.</a>
  - id: 201
    advertiser_id: 2
    type: banner
    w: 320
    h: 50
    categories: [IAB20]
    click_url: https://travel.example/
    measure_views: true
    markup: <a href="${CLICK_URL}" target="_blank"><img src="https://travel.example/sun.png" alt="Fly south"></a>
  - id: 202
    advertiser_id: 2
    type: video
    w: 640
    h: 360
    duration: 15
    mime: video/mp4
    media_url: https://travel.example/south.mp4
    click_url: https://travel.example/
  - id: 203
    advertiser_id: 2
    type: audio
    duration: 30
    mime: audio/mpeg
    media_url: https://travel.example/south.mp3

line_items:
  - id: 1
    name: Flat price, anywhere
    advertiser_id: 1
    creatives: [100, 102]
    goal: {type: none}
    revenue: {type: cpm, value: 2.5, min_margin: 0.2}
    budget: {daily: 1000}
    pacing: {strategy: asap}

  - id: 2
    name: Clicks, from a tree
    advertiser_id: 1
    creatives: [100, 101]
    goal: {type: cpc, value: 1.2, mode: average}
    revenue: {type: cost_plus, margin: 0.15}
    fees: {cpm: 0.05, share: 0.02}
    models: {click_imp: 10, cadence: 13, creative_selection: 14}
    max_bid: 12
    budget: {daily: 100}
    frequency_cap: {day: 5}
    targeting:
      country: {include: [US, CA]}
      domain: {exclude: [spam.example]}

  - id: 3
    name: Sales, from a logit model
    advertiser_id: 1
    creatives: [101, 102]
    goal: {type: cpa, value: 40}
    revenue: {type: dynamic_cpm, min_margin: 0.1}
    models: {conv_imp: 11}
    min_avg_cpm: 1
    max_avg_cpm: 9
    budget: {daily: 150}
    targeting:
      segment: {include: [41]}

  - id: 4
    name: Paid by the click
    advertiser_id: 2
    creatives: [200]
    goal: {type: cpc, value: 1.5}
    revenue: {type: cpc, value: 1.2, min_margin: 0.2}
    models: {click_imp: 10, nonvaluation: 15}
    budget: {daily: 80}

  - id: 5
    name: Paid by the view
    advertiser_id: 2
    creatives: [201, 202]
    goal: {type: viewable_cpm, value: 9}
    revenue: {type: viewable_cpm, value: 8, min_margin_cpm: 0.2}
    budget: {daily: 120}

  - id: 6
    name: Views, bought by the view on a deal
    advertiser_id: 2
    creatives: [202]
    goal: {type: viewable_cpm, value: 20}
    revenue: {type: viewable_cpm, value: 18, min_margin: 0.1, pay_per: view}
    pacing: {strategy: fixed, multiplier: 0.9}
    budget: {daily: 200}
    targeting:
      deal_id: {include: [prime-video]}

  - id: 7
    name: Own value, bought by the view
    advertiser_id: 2
    creatives: [200, 201, 203]
    goal: {type: custom}
    revenue: {type: cost_plus, margin: 0.2, pay_per: view}
    models: {expected_value: 12, nonvaluation: 15}
    budget: {daily: 60, daily_impressions: 40000}
