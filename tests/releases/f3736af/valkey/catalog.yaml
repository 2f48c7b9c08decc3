# Every key of the catalog is used here. Each line item buys on a domain of its own, unless it is
# meant to compete. Only line items 1 and 11 are paced, so every other price is fixed.
currency: USD
exchange_rates: {EUR: 1.08}
priors: {click_imp: 0.002, conv_imp: 0.0001, conv_click: 0.04, viewability: 0.6, video_completion: 0.8}
privacy: {tcf_vendor_id: 9}
id_map: {country: {DE: 250}}
postal_code_lists: [{id: 1, name: Downtown, values: ["US:97201"]}, {id: 2, file: postal_codes.txt}]
deal_lists: [{id: 1, name: Prime, values: [prime]}, {id: 2, file: deals.txt}]

exchanges:
  - {id: default, hold_seconds: 15, notice_hours: 24, network_ms: 5, view_risk_premium: 0.1}
  - {id: on-win, bill_on: win, secret: win-secret, seat: "4711", seller_member_id: 5, no_bid_status: 200}
  - {id: on-pixel, bill_on: pixel, gzip: true}
  - id: encrypted
    price_encryption:
      encryption_key: ZWVlZWVlZWVlZWVlZWVlZWVlZWVlZWVlZWVlZWVlZWU=
      integrity_key: aWlpaWlpaWlpaWlpaWlpaWlpaWlpaWlpaWlpaWlpaWk=
      unit: micros_per_impression
      macro: "${AUCTION_PRICE}"

advertisers:
  - id: 1
    name: Shoes
    domain: shoes.example
    attribution: {post_click_days: 30, post_view_days: 1}
    dsa: {behalf: Shoes, paid: Shoes Holding}
  - id: 2
    name: Reisen für Ältere
    domain: travel.example
    paused: false
    timezone: Europe/Berlin
    budget: {daily: 5000, lifetime: 90000, daily_impressions: 1000000, lifetime_impressions: 9000000}
    attribution: {secret: conversion-secret}
  - {id: 3, domain: idle.example, frequency_cap: {day: 3}}

custom_models:
  - {id: 10, name: Clicks, file: clicks.bonsai, paused: false}
  - {id: 11, file: conversions.json}
  - id: 12
    bonsai: |
      if segment[77]:
          leaf_name: "member"
          value: compute(segment[77].value, 0.5, 1, _, _)
      elif country = "GB":
          value: no_bid
      else:
          value: 1.25
  - {id: 13, bonsai: "0.8\n"}
  - {id: 14, bonsai: "creatives: {100: 1}\n"}
  - {id: 15, bonsai: "creative_macros[\"Greeting\"]: \"Hello\"\n"}
  - {id: 16, logit: {beta0: -6, predictors: []}}

creatives:
  - id: 100
    advertiser_id: 1
    name: Light shoes
    type: banner
    paused: false
    w: 300
    h: 250
    categories: [IAB18]
    category_taxonomy: 1
    attributes: [12]
    language: en
    mimes: [image/png]
    click_url: https://shoes.example/?click=${CLICK_ID}
    markup: <a href="${CLICK_URL}"><img src="https://shoes.example/a.png" data-view="${VIEW_URL}"></a>
  - id: 101
    advertiser_id: 1
    type: native
    title: Light shoes
    description: For long walks.
    sponsor: Shoes
    call_to_action: Shop
    click_url: https://shoes.example/
    image: {url: "https://shoes.example/walk.jpg", w: 1200, h: 627, mime: image/jpeg}
    icon: {url: "https://shoes.example/icon.png", w: 80, h: 80}
    video: {w: 640, h: 360, duration: 15, mime: video/mp4, media_url: "https://shoes.example/a.mp4"}
    data: {rating: "4", likes: "1", downloads: "2", price: "9", sale_price: "8", phone: "555",
           address: Main Street, description2: Light, display_url: shoes.example}
  - {id: 200, advertiser_id: 2, type: video, w: 640, h: 360, duration: 15, mime: video/mp4, bitrate: 800,
     media_url: "https://travel.example/south.mp4", click_url: "https://travel.example/"}
  - {id: 201, advertiser_id: 2, type: audio, duration: 30, mime: audio/mpeg, media_url: "https://travel.example/south.mp3"}
  - {id: 202, advertiser_id: 2, w: 300, h: 250, click_url: "https://travel.example/",
     markup: '<a href="${CLICK_URL}">Fly south</a>'}
  - {id: 300, advertiser_id: 3, type: video, w: 640, h: 360, duration: 30, mime: video/mp4, apis: [7], bundle: com.idle,
     vast_url: "https://idle.example/vast.xml", vast_version: "4.1", click_url: "https://idle.example/",
     frequency_cap: {day: 1}}

line_items:
  - {id: 1, name: Paced, advertiser_id: 1, creatives: [100], goal: {type: cpc, value: 0.5}, exploration: false,
     revenue: {type: cost_plus, margin: 0.15}, budget: {daily: 4000}, targeting: {domain: {include: [paced.example]}}}
  - &fixed
    id: 2
    name: Two impressions for each user
    advertiser_id: 1
    creatives: [100, 101]
    revenue: {type: cpm, value: 2.5, min_margin: 0.2}
    pacing: {strategy: fixed, multiplier: 1}
    budget: {daily: 1000}
    exploration: false
    shading: false
    cadence: false
    frequency_cap: {lifetime: 2, unknown_users: bid}
    targeting: {domain: {include: [flat.example, contest.example]}}
  - {<<: *fixed, id: 3, name: Own value, creatives: [100], goal: {type: custom}, models: {expected_value: 12},
     revenue: {type: cost_plus, margin: 0.1}, fees: {cpm: 0.05, share: 0.02},
     targeting: {domain: {include: [custom.example, contest.example]}}}
  - {<<: *fixed, id: 4, name: Paused through the API, targeting: {domain: {include: [paused.example]}}}
  - {<<: *fixed, id: 5, name: Paid by the click, creatives: [100], goal: {type: cpc, value: 1.5},
     revenue: {type: cpc, value: 1.2, min_margin: 0.2}, models: {click_imp: 10}, max_bid: 6,
     targeting: {domain: {include_file: allowed.txt, exclude_file: blocked.txt}}}
  - {<<: *fixed, id: 6, name: Paid by the view, advertiser_id: 2, creatives: [200], goal: {type: viewable_cpm, value: 9},
     revenue: {type: viewable_cpm, value: 8, min_margin_cpm: 0.2}, targeting: {domain: {include: [video.example]}}}
  - {<<: *fixed, id: 7, name: On a deal, advertiser_id: 2, creatives: [201, 202], revenue: {type: cpm, value: 7},
     targeting: {deal_id: {include: [prime]}}}
  - {<<: *fixed, id: 8, name: Orders, creatives: [100], goal: {type: cpa, value: 40}, models: {conv_imp: 11, bid_modifier: 13},
     revenue: {type: dynamic_cpm, min_margin: 0.1}, min_avg_cpm: 0.1, max_avg_cpm: 9,
     pacing: {strategy: fixed, multiplier: 0.9}, targeting: {domain: {include: [sales.example]}, country: {exclude: [GB]}}}
  - {<<: *fixed, id: 9, name: Ended, budget: {lifetime: 10, start: "2026-01-01T00:00:00Z", end: "2026-02-01T00:00:00Z"},
     targeting: {domain: {include: [ended.example]}}}
  - {<<: *fixed, id: 10, name: Three impressions in all, budget: {lifetime_impressions: 3}, pacing: {strategy: asap},
     targeting: {domain: {include: [small.example]}}}
  - {id: 11, name: Paced from its forecast, advertiser_id: 1, creatives: [100], goal: {type: cpc, value: 2},
     exploration: false, budget: {daily: 0.3}, targeting: {domain: {include: [forecast.example]}}}
  # These hold the keys and values that are left over. No request is for their domain.
  - &idle
    id: 20
    advertiser_id: 1
    creatives: [100]
    paused: true
    timezone: America/New_York
    goal: {type: cpc, value: 1}
    revenue: {type: cost_plus, margin_cpm: 0.1, pay_per: impression}
    models: {ev_click: 13, cadence: 13, creative_selection: 14, nonvaluation: 15}
    priors: {click_imp: 0.003, conv_imp: 0.0002, conv_click: 0.1, viewability: 0.4, video_completion: 0.5}
    budget: {daily: 5, daily_impressions: 100}
    pacing: {strategy: smooth, schedule: even, safe_rate: 0.2, danger_rate: 0.7, bargain_quantile: 0.02}
    dayparts: [{days: [monday, friday], start_hour: 8, end_hour: 20}]
    frequency_cap: {hour: 1, day: 2, week: 3, month: 4, min_minutes_between: 5, unknown_users: skip}
    targeting: {domain: {include: [idle.example]}, segment: {include: [41, {provider: shop, id: cart}]}}
  - {<<: *idle, id: 21, goal: {type: cpa, value: 9}, models: {ev_conv: 13, click_imp: 16, conv_click: 16},
     pacing: {strategy: adaptive, schedule: performance, max_multiplier: 2}}
  - {<<: *idle, id: 22, pacing: {strategy: throttle, schedule: traffic}}
  - {<<: *idle, id: 23, pacing: {strategy: surplus}}
  - {<<: *idle, id: 24, pacing: {strategy: roi}}
  - {<<: *idle, id: 25, advertiser_id: 3, creatives: [300], goal: {type: viewable_cpm, value: 9}, models: {},
     revenue: {type: viewable_cpm, value: 8, pay_per: view, viewthrough_rate: 0.5}}
  - {<<: *idle, id: 26, goal: {type: none}, models: {}, revenue: {type: cpm, value: 1}}
