a category three levels down:
  catalog: &trees
    taxonomy_files: {8: {"10": [], "11": ["10"], "12": ["11"], "13": ["10"], "20": []}}
  creatives: [{categories: ["12"], category_taxonomy: 8}]
  cases:
    its parent blocked: {request: {cattax: 8, bcat: ["11"]}, no_bid: creative_blocked}
    its grandparent blocked: {request: {cattax: 8, bcat: ["20", "10"]}, no_bid: creative_blocked}
    blocked in the impression: {request: {cattax: 8}, imp: {bcat: ["10"]}, no_bid: creative_blocked}
    other branches blocked: {request: {cattax: 8, bcat: ["13", "20"]}, bids: [{cat: ["12"], cattax: 8}]}
    its grandparent allowed: {request: {cattax: 8, acat: ["10"]}}
    another branch allowed: {request: {cattax: 8, acat: ["13"]}, no_bid: creative_blocked}
    allowed above, and blocked below:
      {request: {cattax: 8, acat: ["10"], bcat: ["11"]}, no_bid: creative_blocked}

a category with children:
  catalog: *trees
  creatives: [{categories: ["11"], category_taxonomy: 8}]
  cases:
    its child blocked: {request: {cattax: 8, bcat: ["12"]}}
    only its child allowed: {request: {cattax: 8, acat: ["12"]}, no_bid: creative_blocked}

codes in several taxonomies:
  catalog: *trees
  creatives: [{categories: [IAB8-5], categories_by_taxonomy: {8: ["12"], 6: ["20"]}}]
  cases:
    no taxonomy named: {request: {bcat: [IAB7]}, bids: [{cat: [IAB8-5], cattax: null}]}
    the bid is in the request's taxonomy:
      {request: {cattax: 8, bcat: ["13"]}, bids: [{cat: ["12"], cattax: 8}]}
    its number in another taxonomy is blocked: {request: {cattax: 8, bcat: ["20"]}}
    blocked in the first: {request: {bcat: [IAB8]}, no_bid: creative_blocked}
    blocked in the second: {request: {cattax: 8, bcat: ["10"]}, no_bid: creative_blocked}
    allowed in one: {request: {cattax: 6, acat: ["20"]}, bids: [{cat: ["20"], cattax: 6}]}
    a list in none of them: {request: {cattax: 3, bcat: ["1"]}, no_bid: creative_blocked}
    no list, in none of them: {request: {cattax: 3}, bids: [{cat: [IAB8-5], cattax: null}]}

codes only by taxonomy:
  creatives: [{categories_by_taxonomy: {8: [1004]}}]
  cases:
    declared: {bids: [{cat: ["1004"], cattax: 8}]}
    a list in the first taxonomy: {request: {bcat: [IAB7]}, no_bid: creative_blocked}

a mistyped code:
  creatives: [{categories: [IAB9_7]}]
  cases: &fails_every_list
    no list: {}
    a block list: {request: {bcat: [IAB25]}, no_bid: creative_blocked}
    a block list in the impression: {imp: {bcat: [IAB25]}, no_bid: creative_blocked}
    a block list in taxonomy 8: {request: {cattax: 8, bcat: ["20"]}, no_bid: creative_blocked}
    an allow list: {request: {acat: [IAB9, IAB9_7, Gambling]}, no_bid: creative_blocked}

a name in place of a code:
  creatives: [{categories: [IAB9, Gambling]}]
  cases: *fails_every_list

a subcategory that does not exist:
  creatives: [{categories: [IAB9-77]}]
  cases: *fails_every_list

a name in a taxonomy that has no file:
  creatives: [{categories: [Sports], category_taxonomy: 8}]
  cases: *fails_every_list

a code that the file lacks:
  catalog: *trees
  creatives: [{categories: [IAB9], categories_by_taxonomy: {8: ["99"]}}]
  cases: *fails_every_list
