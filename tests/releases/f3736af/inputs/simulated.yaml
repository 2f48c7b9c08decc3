# Line item 11 of catalog.yaml. A simulated day of it gives enough logs for a forecast.
advertisers: [{id: 1, domain: shoes.example}]
creatives:
  - {id: 100, advertiser_id: 1, w: 300, h: 250, click_url: "https://shoes.example/", markup: '<a href="${CLICK_URL}">Shoes</a>'}
line_items:
  - {id: 11, advertiser_id: 1, creatives: [100], goal: {type: cpc, value: 2}, exploration: false, budget: {daily: 0.3}}
