- name: numbers as people type them
  files:
    c.yaml: |
      advertisers:
        - {id: 1, domain: a.example, budget: {daily: 1,500}}
        - {id: 2, domain: a.example, budget: {lifetime: 1,000,000, daily: 5}}
        - {id: 3, domain: a.example, budget: {daily: 2,50}}
        - {id: 4, domain: a.example, budget: {daily: $100}}
        - {id: 5, domain: a.example, budget: {daily: 10k}}
        - {id: 6, domain: a.example, budget: {daily_impressions: 40 000}}
        - id: 7
          domain: a.example
          budget:
            daily: 1.500,50
        - {id: 8, domain: a.example, budget: {daily_impressions: 40.000}}
      priors: {click_imp: 0.1%, viewability: 60}
      creatives: []
      line_items: []
  faults:
    - c.yaml:2:41 error found '1,500'; leave out the comma, and write 1500
    - c.yaml:3:41 error write 1000000
    - "c.yaml:4:41 error write a point for the comma: 2.50"
    - c.yaml:5:41 error leave out the currency
    - c.yaml:6:41 error write 10k as 10000
    - c.yaml:7:41 error write 40000
    - c.yaml:11:7 error 1500.50
    - c.yaml:12:41 warning 40.000 is read as 40; write 40000
    - c.yaml:13:10 error write 0.1% as 0.001
    - c.yaml:13:27 error a share is a fraction
- {name: a comma in a number of JSON, files: {c.json: '{"advertisers": [{"budget": {"daily": 1,500}}]}'}, faults: [c.json:1:41 error cannot have a comma]}
- name: numbers as typed in a tree
  files: {t.bonsai: "if segment[1]: 0,5\nelif segment[2]:\n  value: 1,500\nelif segment[3]: 5%\nelse: $2"}
  faults:
    - t.bonsai:1:17 error write a point for the comma
    - t.bonsai:3:11 error leave out the comma
    - t.bonsai:4:19 error write 5% as 0.05
    - t.bonsai:5:7 error leave out the currency
- name: settings with no effect
  files:
    c.yaml: |
      exchange_rates: {USD: 1.1}
      advertisers: [{id: 1, domain: a.example, frequency_cap: {day: 9, week: 3}}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      line_items:
        - &item {id: 1, advertiser_id: 1, creatives: [1], max_avg_cpm: 1}
        - {<<: *item, id: 2, budget: {daily: 5, lifetime: 5}}
        - {<<: *item, id: 3, frequency_cap: {day: 3, week: 3}}
        - {<<: *item, id: 4, budget: {daily: 0}}
        - {<<: *item, id: 5, budget: {daily: 500, lifetime: 50}}
        - {<<: *item, id: 6, frequency_cap: {day: 0}}
        - {<<: *item, id: 7, goal: {type: none, value: 2}}
        - {<<: *item, id: 8, revenue: {margin: 5}}
        - {<<: *item, id: 9, pacing: {strategy: throttle}}
  faults:
    - c.yaml:1:18 warning is the account currency
    - c.yaml:2:58 warning the day cap is above the week cap
    - c.yaml:8:33 warning allows nothing
    - c.yaml:9:33 warning daily is above lifetime
    - c.yaml:10:40 warning allows no impression
    - c.yaml:11:43 warning does not use a value
    - c.yaml:12:34 warning write 5% as 0.05
    - c.yaml:13:33 warning nothing to pace
