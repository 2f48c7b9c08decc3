# What `bidder demo` serves. It sets each advertiser's time zone, and the flash sale's end.
# The traffic is made for the line items with ids under 10. The others show why one may not bid.

currency: USD
priors: {click_imp: 0.02, conv_imp: 0.004, conv_click: 0.2, viewability: 0.6}

exchanges:
  - {id: default}     # It sends win and loss notices.
  - {id: bills-only}  # It sends neither. Both bill as late as is usual for the medium.
  - {id: never-bills} # It sends win notices, and no bills.

advertisers:
  - {id: 1, name: Example Shoes, domain: shoes.example}
  - {id: 2, name: Example Travel, domain: travel.example, budget: {daily: 10000}}
  - {id: 3, name: Example Coffee, domain: coffee.example}

insertion_orders:
  - {id: 50, advertiser_id: 1, name: Spring footwear, budget: {daily: 1500}, frequency_cap: {day: 200}}
  - {id: 51, advertiser_id: 2, name: Holidays, budget: {daily: 4500}}
  - {id: 52, advertiser_id: 3, name: Roastery launch}

custom_models:
  - id: 10
    name: The chance of a click
    bonsai: |
      if segment[41]:
          leaf_name: "basket"
          value: 0.03
      elif position = "above":
          leaf_name: "above"
          value: 0.024
      else:
          leaf_name: "rest"
          value: 0.016
  - id: 11
    name: Phones are worth more
    bonsai: |
      if device_type = "phone":
          leaf_name: "phone"
          value: 1.2
      else:
          leaf_name: "other"
          value: 0.9

creatives:
  - {id: 100, name: Trail banner, advertiser_id: 1, type: banner, w: 300, h: 250, click_url: "https://shoes.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://shoes.example/trail.png"></a>'}
  - {id: 101, name: Sale strip, advertiser_id: 1, type: banner, w: 320, h: 50, click_url: "https://shoes.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://shoes.example/sale.png"></a>'}
  - {id: 200, name: Winter sun spot, advertiser_id: 2, type: video, w: 640, h: 360, duration: 15, mime: video/mp4,
     media_url: "https://travel.example/sun.mp4", click_url: "https://travel.example/"}
  - {id: 201, name: City leaderboard, advertiser_id: 2, type: banner, w: 728, h: 90, click_url: "https://travel.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://travel.example/city.png"></a>'}
  - {id: 300, name: Roast banner, advertiser_id: 3, type: banner, w: 300, h: 250, click_url: "https://coffee.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://coffee.example/roast.png"></a>'}
  - {id: 301, name: Roast skyscraper, advertiser_id: 3, type: banner, w: 160, h: 600, click_url: "https://coffee.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://coffee.example/tall.png"></a>'}
  - {id: 302, name: Roast billboard, advertiser_id: 3, type: banner, w: 970, h: 250, click_url: "https://coffee.example/",
     markup: '<a href="${CLICK_URL}" target="_blank"><img src="https://coffee.example/wide.png"></a>'}

line_items:
  - id: 1
    name: Trail shoes
    advertiser_id: 1
    insertion_order_id: 50
    creatives: [100]
    goal: {type: cpc, value: 0.15, mode: average}
    revenue: {type: cost_plus, margin: 0.15}
    models: {click_imp: 10, bid_modifier: 11}
    max_bid: 8
    budget: {daily: 800}
    targeting:
      country: {include: [US, CA]}
      domain: {exclude: [site-7.example]}

  - id: 2
    name: Basket reminders
    advertiser_id: 1
    insertion_order_id: 50
    creatives: [100]
    goal: {type: cpa, value: 1, mode: average}
    revenue: {type: cost_plus, margin: 0.1}
    max_bid: 8
    budget: {daily: 350}
    frequency_cap: {min_minutes_between: 2}
    targeting:
      segment: {include: [41]}

  - id: 3
    name: Flash sale, for twenty minutes
    advertiser_id: 1
    creatives: [101]
    goal: {type: cpc, value: 0.15}
    budget: {lifetime: 8}

  - id: 4
    name: Winter sun, on video in apps
    advertiser_id: 2
    insertion_order_id: 51
    creatives: [200]
    goal: {type: viewable_cpm, value: 14, mode: average}
    revenue: {type: cost_plus, margin: 0.2}
    budget: {daily: 2500}
    targeting:
      supply_type: {include: [mobile_app]}

  - id: 5
    name: City breaks, at a flat price
    advertiser_id: 2
    insertion_order_id: 51
    creatives: [201]
    revenue: {type: cpm, value: 2.5, min_margin: 0.2}
    pacing: {strategy: throttle}
    budget: {daily: 1200}

  - id: 6
    name: New roast, as fast as it goes
    advertiser_id: 3
    insertion_order_id: 52
    creatives: [300]
    revenue: {type: cpm, value: 3}
    pacing: {strategy: asap}
    budget: {daily: 1}
    targeting:
      country: {include: [AU]}

  - id: 7
    name: Billboard, on a new exchange
    advertiser_id: 3
    insertion_order_id: 52
    creatives: [302]
    revenue: {type: cpm, value: 3}
    pacing: {strategy: asap}
    budget: {daily: 100}
    targeting:
      exchange: {include: [never-bills]}

  - id: 8
    name: Espresso club
    advertiser_id: 3
    insertion_order_id: 52
    creatives: [300]
    revenue: {type: cpm, value: 3.5}
    pacing: {strategy: asap}
    budget: {daily: 100}
    targeting:
      country: {include: [IT]}

  - id: 11
    name: Tokyo opening
    advertiser_id: 3
    creatives: [300]
    revenue: {type: cpm, value: 3}
    budget: {daily: 200}
    targeting:
      country: {include: [JP]}

  - id: 12
    name: Bargain hunt
    advertiser_id: 3
    creatives: [300]
    revenue: {type: cpm, value: 0.05}
    budget: {daily: 200}

  - id: 13
    name: Skyscraper
    advertiser_id: 3
    creatives: [301]
    revenue: {type: cpm, value: 2}
    budget: {daily: 100}

  - id: 14
    name: Ski weekends
    advertiser_id: 2
    insertion_order_id: 51
    creatives: [201]
    paused: true
    goal: {type: cpc, value: 0.2}
    budget: {daily: 300}
