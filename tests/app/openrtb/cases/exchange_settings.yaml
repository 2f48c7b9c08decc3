an agreed deadline that the network uses up:
  catalog: {exchanges: [{id: default, tmax: 5, network_ms: 5}]}
  cases:
    no tmax: {no_bid: too_late}
    the request's own: {request: {tmax: 100}}

an agreed taxonomy:
  catalog: {exchanges: [{id: default, cattax: 6}]}
  creatives: [{categories: ["483"], category_taxonomy: 6}]
  cases:
    others blocked: {request: {bcat: ["48"]}}
    blocked: {request: {bcat: ["483"]}, no_bid: creative_blocked}
    the request's own: {request: {bcat: [IAB7], cattax: 1}, no_bid: creative_blocked}

always secure:
  catalog: {exchanges: [{id: default, secure: true}]}
  creatives: [{markup: '<img src="http://cdn.example/a.png">'}]
  cases:
    the impression does not say so: {no_bid: creative_blocked}
