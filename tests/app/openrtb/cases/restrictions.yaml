categories:
  creatives: [{categories: [IAB7-39, IAB20]}]
  cases:
    declared: {bids: [{cat: [IAB7-39, IAB20], cattax: null, adomain: [shoes.example]}]}
    blocked: {request: {bcat: [IAB7-39]}, no_bid: creative_blocked}
    blocked in lower case: {request: {bcat: [iab20]}, no_bid: creative_blocked}
    its parent blocked: {request: {bcat: [IAB7]}, no_bid: creative_blocked}
    others blocked: {request: {bcat: [IAB17, IAB2, IAB7-3, IAB20-1, APN-58]}}
    blocked in the impression: {imp: {bcat: [IAB7]}, no_bid: creative_blocked}
    several in one string: {request: {bcat: "IAB1, IAB20"}, no_bid: creative_blocked}
    all allowed: {request: {acat: [IAB7, IAB20]}}
    one not allowed: {request: {acat: [IAB7]}, no_bid: creative_blocked}
    blocks of another taxonomy: {request: {bcat: ["211"], cattax: 6}, no_bid: creative_blocked}
    another taxonomy, with no list: {request: {cattax: 6}}

categories of taxonomy 6:
  creatives: [{categories: ["483"], category_taxonomy: 6}]
  cases:
    others blocked: {request: {bcat: ["48"], cattax: 6}, bids: [{cat: ["483"], cattax: 6}]}
    blocked as a number: {request: {bcat: [483], cattax: 6}, no_bid: creative_blocked}

a creative that declares nothing:
  cases:
    blocked categories and apps: {request: {bcat: [IAB7], bapp: [com.example.game]}}
    allowed categories: {request: {acat: [IAB7]}, no_bid: creative_blocked}
    allowed languages: {request: {wlang: [en]}, no_bid: creative_blocked}
    a junk language: {request: {wlang: ["-1"]}, no_bid: creative_blocked}
    allowed seats: {request: {wseat: [s1]}, no_bid: seat_blocked}
    blocked seats: {request: {bseat: [s1]}}
    transparency is optional: {request: {regs: {ext: {dsa: {dsarequired: 1}}}}}
    transparency is required: {request: {regs: {ext: {dsa: {dsarequired: 2}}}}, no_bid: creative_blocked}
    transparency is required in one of two places:
      {request: {regs: {dsa: {}, ext: {dsa: {dsarequired: 3}}}}, no_bid: creative_blocked}

transparency that the publisher must show:
  creatives: [{advertiser_id: 2}]
  cases:
    is sent:
      request: {regs: {ext: {dsa: {dsarequired: 3}}}}
      bids: [{ext: {dsa: {behalf: Travel, paid: Travel Ltd, adrender: 0}}}]
    the publisher will: {request: {regs: {ext: {dsa: {dsarequired: 2, pubrender: 2}}}}}
    the publisher cannot:
      {request: {regs: {ext: {dsa: {dsarequired: 2, pubrender: 0}}}}, no_bid: creative_blocked}
    the publisher cannot, in the other place:
      {request: {regs: {dsa: {dsarequired: 3, pubrender: "0"}}}, no_bid: creative_blocked}
    the publisher cannot, and does not require it:
      {request: {regs: {ext: {dsa: {dsarequired: 1, pubrender: 0}}}}, bids: [{ext: null}]}
    not asked for: {bids: [{ext: null}]}

transparency that the ad shows:
  creatives: [{advertiser_id: 2, renders_dsa: true}]
  cases:
    the publisher cannot:
      request: {regs: {ext: {dsa: {dsarequired: 2, pubrender: 0}}}}
      bids: [{ext: {dsa: {behalf: Travel, paid: Travel Ltd, adrender: 1}}}]
    the publisher could: {request: {regs: {ext: {dsa: {dsarequired: 2, pubrender: 1}}}}}
    the publisher will too:
      {request: {regs: {ext: {dsa: {dsarequired: 2, pubrender: 2}}}}, no_bid: creative_blocked}
    the publisher will, and does not require it:
      {request: {regs: {ext: {dsa: {dsarequired: 0, pubrender: 2}}}}, bids: [{ext: null}]}

a landing page on the advertiser's subdomain:
  creatives: [{click_url: "https://bets.shoes.example/a"}]
  cases:
    that subdomain blocked: {request: {badv: [bets.shoes.example]}, no_bid: creative_blocked}
    another blocked: {request: {badv: [blog.shoes.example]}}

an app of Apple's store:
  creatives: [{bundle: id123456}]
  cases: &apple
    blocked by its number: {request: {bapp: ["123456"]}, no_bid: creative_blocked}
    blocked with a prefix: {request: {bapp: [ID123456]}, no_bid: creative_blocked}
    blocked by its page: {request: {bapp: ["https://apps.apple.com/app/id123456?mt=8"]}, no_bid: creative_blocked}
    others blocked: {request: {bapp: ["12345", id1234567]}}

a link to Apple's store, and no bundle:
  creatives: [{click_url: "https://apps.apple.com/us/app/idle-shoes/id123456"}]
  cases: *apple

a link to Google's store, and no bundle:
  creatives: [{click_url: "https://play.google.com/store/apps/details?id=com.example.Game&hl=en"}]
  cases:
    blocked: {request: {bapp: [com.example.game]}, no_bid: creative_blocked}

advertiser shop.bank.example:
  creatives: [{advertiser_id: 3}]
  cases:
    blocked: {request: {badv: [shop.bank.example]}, no_bid: creative_blocked}
    its parent: {request: {badv: [bank.example]}, no_bid: creative_blocked}
    as a URL: {request: {badv: ["HTTPS://www.Bank.example:443/a?b"]}, no_bid: creative_blocked}
    with a slash: {request: {badv: [bank.example/]}, no_bid: creative_blocked}
    with a star: {request: {badv: ["*.bank.example"]}, no_bid: creative_blocked}
    with a leading dot: {request: {badv: [.bank.example]}, no_bid: creative_blocked}
    in the impression: {imp: {badv: [bank.example]}, no_bid: creative_blocked}
    among several in one entry: {request: {badv: [a.example; bank.example b.example]}, no_bid: creative_blocked}
    in an array sent as text: {request: {badv: '["bank.example"]'}, no_bid: creative_blocked}
    look-alikes: {request: {badv: [ank.example, a.shop.bank.example, shop.bank, ""]}}

an app, attributes and frameworks:
  creatives: [{bundle: com.example.Game, attributes: [13], apis: [5]}]
  cases:
    declared:
      imp: {banner: &mraid {w: 300, h: 250, api: [3, 5], battr: [1, 14014]}}
      bids: [{bundle: com.example.Game, attr: [13], apis: [5], api: 5}]
    app blocked: {imp: {banner: *mraid}, request: {bapp: [com.example.game]}, no_bid: creative_blocked}
    attribute blocked: {imp: {banner: {<<: *mraid, battr: [13]}}, no_bid: no_creative_fits}
    attribute blocked in the impression: {imp: {banner: *mraid, battr: [13]}, no_bid: no_creative_fits}
    no frameworks listed: {no_bid: no_creative_fits}
    another framework: {imp: {banner: {<<: *mraid, api: [3]}}, no_bid: no_creative_fits}

British English:
  creatives: [{language: en-GB}]
  cases:
    its language: {request: {wlang: [de, EN]}, bids: [{langb: en-GB, language: null}]}
    another language: {request: {wlang: [de]}, no_bid: creative_blocked}
    a wider tag: {request: {wlangb: [en]}}
    its tag: {request: {wlangb: [en-gb]}}
    another tag: {request: {wlangb: [en-US]}, no_bid: creative_blocked}

no words:
  creatives: [{language: xx}]
  cases:
    any language: {request: {wlang: [de]}, bids: [{language: xx}]}

seats:
  catalog: {exchanges: [{id: default, seat: "45"}]}
  cases:
    allowed: {request: {wseat: ["4", "45"]}}
    allowed as a number: {request: {wseat: [45]}}
    not allowed: {request: {wseat: ["4", "5"]}, no_bid: seat_blocked}
    blocked: {request: {bseat: ["45"]}, no_bid: seat_blocked}

an http image:
  creatives: [{markup: '<img src="HTTP://cdn.example/a.png">'}]
  cases:
    unknown: {}
    not secure: {imp: {secure: "0"}}
    secure: {imp: {secure: "1"}, no_bid: creative_blocked}

an XML namespace:
  creatives: [{markup: '<svg xmlns="http://www.w3.org/2000/svg"><text>Shoes</text></svg>'}]
  cases: &loads_securely
    secure: {imp: {secure: 1}}

an http URL in a comment, and one in a query:
  creatives: [{markup: '<!-- http://ads.example --><img src="https://cdn.example/a.png?from=http://a.example">'}]
  cases: *loads_securely

an http image beside a namespace:
  creatives: [{markup: '<svg xmlns="http://www.w3.org/2000/svg"><image href="http://cdn.example/a.png"/></svg>'}]
  cases:
    secure: {imp: {secure: 1}, no_bid: creative_blocked}

an http URL in the query of a video:
  creatives: [{type: video, media_url: "https://cdn.example/a.mp4?from=http://a.example"}]
  cases:
    secure: {imp: {secure: 1, video: {mimes: [video/mp4]}}}

an http URL as the text of a native ad:
  creatives: [{type: native, data: {display_url: "http://shoes.example"}}]
  cases:
    secure: {imp: {secure: 1, native: {layout: {assets: [{id: 1, required: 1, data: {type: 11}}]}}}}

an http public URL:
  public_url: http://bidder.example
  cases:
    not secure: {}
    secure: {imp: {secure: 1}, no_bid: insecure_notice_url}

a loopback public URL:
  public_url: http://127.0.0.1:8080
  cases:
    secure: {imp: {secure: 1}}

floors and currencies:
  catalog: {exchange_rates: {EUR: 1.25, GBP: 2}}
  cases:
    equal to the bid: {imp: {bidfloor: 10}, bids: [{price: 10, cur: USD}]}
    just over the bid: {imp: {bidfloor: 10.0000001}, no_bid: below_floor}
    in exponent form: {imp: {bidfloor: 1.0e-5}}
    in euros: {imp: {bidfloor: 8, bidfloorcur: EUR}, bids: [{price: 10, cur: USD}]}
    over the bid, in euros: {imp: {bidfloor: 8.01, bidfloorcur: eur}, no_bid: below_floor}
    in an unknown currency: {imp: {bidfloor: 1, bidfloorcur: CHF}, no_bid: unknown_currency}
    nothing, in an unknown currency: {imp: {bidfloorcur: CHF}}
    the floor does not take cur's currency:
      request: {cur: [EUR]}
      imp: {bidfloor: 10}
      bids: [{price: 8, cur: EUR}]
      books: {price: 4, cost: 0.005, impressions: 1}
    a floor in a third currency:
      {request: {cur: [EUR]}, imp: {bidfloor: 5.01, bidfloorcur: GBP}, no_bid: below_floor}
    the account's currency first: {request: {cur: [EUR, USD]}, bids: [{cur: USD}]}
    the first with a rate: {request: {cur: [CHF, GBP, EUR]}, bids: [{price: 5, cur: GBP}]}
    none with a rate: {request: {cur: [CHF]}, no_bid: unknown_currency}

an account in euros:
  catalog: {currency: EUR, exchange_rates: {USD: 0.8}}
  cases:
    no cur means dollars: {bids: [{price: 12.5, cur: USD}]}

an account in euros, with no rates:
  catalog: {currency: EUR, exchange_rates: {}}
  cases:
    no cur means dollars: {no_bid: unknown_currency}
    euros: {request: {cur: [EUR]}, bids: [{price: 10, cur: EUR}]}
