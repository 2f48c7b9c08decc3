- name: faults of fields, all at once
  files:
    c.yaml: |
      curency: USD
      advertisers:
        - {id: 1, domain: shoes.example, timezone: Europe/Berln}
        - {id: 2}
      creatives:
        - {id: 100, advertiser_id: 1, type: poster}
      line_items:
        - id: 7
          advertiser_id: 1
          creatives: 100
          max_bid: -1
          fees: {share: 15}
          budget: {daily: true, start: 01/02/2027}
          goal: {type: cpx}
          revenue: {margn: 0.1}
        - {id: 7, advertiser_id: 1, creatives: [100], max_avg_cpm: 1}
  faults:
    - c.yaml:1:1 error did you mean 'currency'?
    - c.yaml:3:36 error did you mean 'europe/berlin'?
    - c.yaml:4:5 error 'domain' is required
    - c.yaml:6:33 error found 'poster'
    - c.yaml:10:5 error expected a list
    - c.yaml:11:5 error greater than 0, found -1
    - c.yaml:12:12 error less than or equal to 1, found 15
    - c.yaml:13:14 error expected a number
    - c.yaml:13:27 error ISO 8601
    - c.yaml:14:12 error found 'cpx'
    - c.yaml:15:15 error did you mean 'margin'?
    - c.yaml:16:6 error already used in line_items, on line 8
- name: faults of references and valuation
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}, {id: 2, domain: b.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, click_url: "https://a.example", markup: "${CLICK_URL} ${VIEW_URL}"}]
      custom_models: [{id: 1, bonsai: "1"}, {id: 2, logit: {beta0: 0, predictors: []}}]
      line_items:
        - &item {id: 1, advertiser_id: 1, creatives: [1], goal: {type: cpc, value: 1}}
        - {<<: *item, id: 2, advertiser_id: 2, creatives: [1, 9]}
        - {<<: *item, id: 3, models: {click_imp: 9}}
        - {<<: *item, id: 4, goal: {type: custom}}
        - {<<: *item, id: 5, goal: {type: none}}
        - {<<: *item, id: 6, goal: {type: cpa}}
        - {<<: *item, id: 7, revenue: {type: cpm}}
        - {<<: *item, id: 8, revenue: {type: cpm, value: 1, pay_per: view}}
        - {<<: *item, id: 9, revenue: {type: cpm, value: 1, margin: 0.1}}
        - {<<: *item, id: 10, goal: {type: cpa, value: 1}, revenue: {type: cpc, value: 1}}
        - {<<: *item, id: 11, goal: {type: cpc, value: 1}, revenue: {pay_per: view}}
        - {<<: *item, id: 12, goal: {type: cpc, value: 1}, revenue: {type: viewable_cpm, value: 1}}
        - {<<: *item, id: 13, goal: {type: viewable_cpm}, revenue: {type: viewable_cpm, value: 1}, models: {expected_value: 1}}
        - {<<: *item, id: 14, min_avg_cpm: 3, max_avg_cpm: 2, revenue: {type: dynamic_cpm}}
        - {<<: *item, id: 15, models: {nonvaluation: 2}}
        - {<<: *item, id: 16, pacing: {strategy: fixed}}
        - {<<: *item, id: 17, budget: {end: 2027-01-01, start: 2027-02-01}}
        - {<<: *item, id: 18, max_avg_cpm: 2}
  faults:
    - c.yaml:6:54 error creative 1 belongs to advertiser 1
    - c.yaml:6:57 error there is no creative 9
    - c.yaml:7:33 error there is no custom model 9
    - c.yaml:8:24 error needs an expected_value model
    - c.yaml:9:24 error give max_avg_cpm
    - c.yaml:10:24 error a cpa goal needs a value
    - c.yaml:11:24 error cpm revenue needs a value
    - c.yaml:12:55 error can pay per view
    - c.yaml:13:55 error margin applies only to cost_plus
    - c.yaml:14:25 error needs the goal cpc or custom, not cpa
    - c.yaml:15:25 error needs the goal custom or none, not cpc
    - c.yaml:16:25 error needs the goal viewable_cpm or custom, not cpc
    - c.yaml:17:25 error with an expected_value model needs the goal custom
    - c.yaml:18:25 error above max_avg_cpm
    - c.yaml:19:34 error takes a tree
    - c.yaml:20:25 error needs a multiplier
    - c.yaml:21:34 error must end after it starts
    - c.yaml:22:25 warning max_bid does
- name: faults of models, inline and in files
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      custom_models:
        - id: 1
          bonsai: |
            # a comment
            if user_hour > 99:
                1
            else:
                leaf_name: "a"
        - {id: 2, bonsai: "if segment[1]: 1\nelse: ?"}
        - {id: 3, logit: {beta0: x, predictors: []}}
        - {id: 4, file: gone.bonsai}
        - {id: 5, file: pick.bonsai}
        - {id: 6, file: loop.json}
        - {id: 7, file: pick.bonsai, bonsai: "1"}
      line_items:
        - {id: 1, advertiser_id: 1, creatives: [1], max_avg_cpm: 1, models: {bid_modifier: 1, creative_selection: 5}}
    pick.bonsai: |
      if country = 59:
        creatives: {2: 1}
      elif line_item[8].recency > 1:
        value: no_bid
      else:
        creatives: {1: 1}
    loop.json: |
      {"beta0": 0, "predictors": [{"type": "scalar", "coefficient": 1,
        "feature_descriptor": {"type": "custom_model_descriptor", "custom_model_id": 6}}]}
  faults:
    - c.yaml:7:22 error from 0 to 23
    - c.yaml:10:11 error no value, which the slot bid_modifier needs
    - "c.yaml:11:13 error model 2, line 2, column 7: illegal character"
    - c.yaml:12:21 error 'beta0' must be a number
    - c.yaml:13:13 error there is no file gone.bonsai
    - c.yaml:16:5 error exactly one of
    - "loop.json:2:3 error cycle: 6 -> 6"
    - pick.bonsai:1:14 warning id 59 is not in id_map
    - pick.bonsai:2:3 error creative 2 is not one of line item 1's
    - pick.bonsai:3:6 warning there is no line item 8
    - pick.bonsai:4:3 warning no_bid has no effect
- name: faults of targeting and list files
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      id_map: {domain: {a.example: -4}}
      line_items:
        - id: 1
          advertiser_id: 1
          creatives: [1]
          max_avg_cpm: 1
          targeting:
            contry: {include: [US]}
            country: {include: [NO, Norway]}
            region: {include: [OR]}
            user_hour: {include: [24]}
            random1: {include: [1]}
            language: {include: []}
            deal_list: {include: [4]}
            domain: {include_file: domains.csv, exclude_file: pairs.csv}
            placement: {exclude_file: empty.txt}
            cookie_age: {exclude: [1]}
    domains.csv: "Domain\na.example\n\nnot a domain\n"
    pairs.csv: "a.example\nb.example,c.example\n"
    empty.txt: ""
  faults:
    - c.yaml:3:19 error found -4
    - c.yaml:10:7 error did you mean 'country'?
    - c.yaml:11:31 error found 'Norway'
    - c.yaml:12:26 error the form "US:OR"
    - c.yaml:13:29 error from 0 to 23
    - c.yaml:14:7 error cannot be targeted
    - c.yaml:15:7 error include is empty
    - c.yaml:16:29 error there is no list 4
    - c.yaml:18:19 warning empty.txt lists nothing
    - c.yaml:19:7 warning no source
    - domains.csv:4:1 error found 'not a domain'
    - pairs.csv:2:1 error one value on each line, found 2
- name: faults of a JSON catalog
  files:
    c.json: |
      {"advertisers": [{"id": 1, "domain": "é"}],
       "custom_models": [{"id": 1, "bonsai": "if x: 1\nelse: 2"}],
       "line_items": [
        {"id": 7, "advertiser_id": 1, "creatives": [100], "max_avg_cpm": 1, "maxbid": 2}]}
  faults:
    - c.json:1:1 error 'creatives' is required
    - c.json:1:28 error expected a domain
    - "c.json:2:30 error model 1, line 1, column 4: unknown feature 'x'"
    - c.json:4:47 error there is no creative 100
    - c.json:4:71 error did you mean 'max_bid'?
- name: a JSON key given twice
  files: {c.json: "{\"advertisers\": [], \"creatives\": [],\n \"line_items\": [{\"max_bid\": 1, \"max_bid\": 100}]}"}
  faults: [c.json:2:32 error 'max_bid' is given twice]
- {name: a YAML key given twice, files: {c.yaml: "line_items: []\nline_items: []"}, faults: [c.yaml:2:1 error duplicate key]}
- {name: broken YAML, files: {c.yaml: "advertisers:\n\t- id: 1"}, faults: [c.yaml:2:1 error invalid YAML]}
- {name: a no-break space, files: {c.yaml: "currency:\u00a0USD\nadvertisers: []"}, faults: [c.yaml:2:12 error line 1 has a no-break space]}
- {name: a key with no value, files: {c.yaml: "creatives: []\nline_items: []\nadvertisers: [{id: 1, domain: a.example, budget: }]"}, faults: [c.yaml:3:42 error found nothing]}
- {name: an endless alias, files: {c.yaml: "advertisers: &a [*a]"}, faults: [c.yaml:1:1 error aliases expand]}
- {name: an empty catalog, files: {c.yaml: ""}, faults: [c.yaml:1:1 error a catalog has the keys]}

- name: codes that no list could match
  files:
    c.yaml: |
      taxonomy_files: {8: products.tsv}
      advertisers: [{id: 1, domain: shoes.example}]
      line_items: []
      creatives:
        - id: 100
          advertiser_id: 1
          w: 1
          h: 1
          markup: Shoes
          categories: [IAB9_7, Gambling, iab9-7]
          categories_by_taxonomy:
            8: [10, 11, IAB9]
            6: [483]
            500: [bets]
          attributes: [13, 99, 501]
          apis: [0]
          bundle: https://apps.apple.com/app/id123
    products.tsv: "Unique ID\tParent ID\n10\t\n"
  faults:
    - c.yaml:10:18 warning did you mean 'IAB9-7'?
    - c.yaml:10:26 warning 'Gambling' is not a code of taxonomy 1
    - c.yaml:12:15 warning '11' is not a code of taxonomy 8
    - c.yaml:12:19 warning but of taxonomy 1
    - c.yaml:13:7 warning must list the parents
    - c.yaml:15:22 warning no 99 among its attributes
    - c.yaml:16:12 warning no 0 among its apis
    - c.yaml:17:5 warning which is '123'
- name: trackers that nothing would call, and hosts that are none
  files:
    c.yaml: |
      exchanges: [{id: page, allowed_origins: ["https://news.example/sport"]}]
      advertisers: [{id: 1, domain: a.example}, {id: 2, domain: b.example, click_domains: ["*"]}]
      creatives:
        - {id: 1, advertiser_id: 1, w: 1, h: 1, markup: a, trackers: {view: "https://t.example/"}}
        - {id: 2, advertiser_id: 1, w: 1, h: 1, markup: a, trackers: {impresion: "https://t.example/"}}
        - {id: 3, advertiser_id: 1, w: 1, h: 1, markup: a, trackers: {click: ["javascript:a"]}}
        - {id: 4, advertiser_id: 1, type: native, click_url: "https://a.example/", trackers: {start: "https://t.example/"}}
      line_items: []
  faults:
    - c.yaml:1:42 error expected an origin
    - c.yaml:2:86 error expected a domain
    - c.yaml:4:5 error need measure_views
    - c.yaml:5:65 error did you mean 'impression'?
    - c.yaml:6:73 error expected an http
    - c.yaml:7:5 error the tracker start needs a video

- name: an average goal that cannot be steered
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: shoes.example}]
      creatives: [{id: 100, advertiser_id: 1, w: 1, h: 1, markup: "${CLICK_URL}", click_url: "https://shoes.example/"}]
      custom_models: [{id: 1, bonsai: "900"}]
      line_items:
        - {goal: {mode: average, type: none}, max_avg_cpm: 1, id: 1, advertiser_id: 1, creatives: [100]}
        - {goal: {mode: average, type: cpc}, models: {ev_click: 1}, id: 2, advertiser_id: 1, creatives: [100]}
        - {goal: {mode: average, type: cpc, value: 2}, revenue: {type: cpc, value: 1}, id: 3, advertiser_id: 1, creatives: [100]}
        - {goal: {mode: average, type: cpc, value: 2}, pacing: {strategy: fixed, multiplier: 1}, id: 4, advertiser_id: 1, creatives: [100]}
        - {goal: {mode: average, type: cpc, value: 2}, pacing: {strategy: asap, max_multiplier: 3}, id: 5, advertiser_id: 1, creatives: [100]}
  faults:
    - c.yaml:5:13 error needs a goal with an event
    - c.yaml:6:13 error needs the goal's value
    - c.yaml:7:13 warning cpc revenue fixes the cost of an event
    - c.yaml:8:13 warning no effect with a fixed multiplier
