sizes:
  cases:
    exact: {imp: {banner: {w: 300, h: 250}}, bids: [{w: 300, h: 250, mtype: 1, price: 10}]}
    turned on its side: {imp: {banner: {w: 250, h: 300}}, no_bid: no_creative_fits}
    no size at all: {imp: {banner: {}}, no_bid: no_creative_fits}
    among the formats: {imp: {banner: {format: [{w: 728, h: 90}, {w: 300, h: 250}]}}}
    only in w and h: {imp: {banner: {w: 300, h: 250, format: [{w: 728, h: 90}]}}}
    only in a format: {imp: {banner: {w: 728, h: 90, format: [{w: 300, h: 250}]}}}
    one side from each of two formats:
      {imp: {banner: {format: [{w: 300, h: 90}, {w: 728, h: 250}]}}, no_bid: no_creative_fits}
    ratio:
      imp: {banner: {format: [{wratio: 6, hratio: 5, wmin: 300}]}}
      bids: [{w: 300, h: 250, wratio: 6, hratio: 5}]
    each slot gets its own ratio back:
      imps:
        - {banner: {format: [{wratio: 1, hratio: 1}, {wratio: 12, hratio: 10}]}}
        - {banner: {format: [{wratio: 6, hratio: 5}]}}
        - {banner: {format: [{wratio: 6, hratio: 5}, {w: 300, h: 250}]}}
      bids: [{wratio: 12, hratio: 10}, {wratio: 6, hratio: 5}, {wratio: null, hratio: null}]
    ratio, too narrow:
      {imp: {banner: {format: [{wratio: 6, hratio: 5, wmin: 301}]}}, no_bid: no_creative_fits}
    another ratio: {imp: {banner: {format: [{wratio: 5, hratio: 6}]}}, no_bid: no_creative_fits}
    range, at its ends: {imp: {banner: {wmin: 300, wmax: 400, hmin: 50, hmax: 250}}}
    range, too tall:
      {imp: {banner: {wmin: 300, wmax: 400, hmin: 50, hmax: 249}}, no_bid: no_creative_fits}
    range of widths: {imp: {banner: {w: 320, h: 250, wmin: 200, wmax: 320}}}
    range of widths, another height:
      {imp: {banner: {w: 320, h: 50, wmin: 200, wmax: 320}}, no_bid: no_creative_fits}
    no medium: {request: {imp: [{id: "1"}]}, no_bid: no_medium}
    several impressions:
      imps: [{}, {banner: {w: 1, h: 1}}, {}]
      bids: [{impid: "1"}, {impid: "3"}]

a full-screen banner:
  creatives: [{w: 320, h: 480}]
  cases:
    covers enough:
      imp: &phone {instl: 1, banner: {format: [{w: 390, h: 844}]}}
      request: {device: {ext: &least {prebid: {interstitial: {minwidthperc: 60, minheightperc: 50}}}}}
      bids: [{w: 320, h: 480}]
    too short:
      imp: *phone
      request: {device: {ext: {prebid: {interstitial: {minwidthperc: 60, minheightperc: 58}}}}}
      no_bid: no_creative_fits
    too narrow:
      imp: *phone
      request: {device: {ext: {prebid: {interstitial: {minwidthperc: 83, minheightperc: 50}}}}}
      no_bid: no_creative_fits
    wider than the slot:
      {imp: {instl: 1, banner: {w: 319, h: 600}}, request: {device: {ext: *least}}, no_bid: no_creative_fits}
    the size is in w and h: {imp: {instl: 1, banner: {w: 390, h: 844}}, request: {device: {ext: *least}}}
    1x1 stands for the screen:
      imp: {instl: 1, banner: {format: [{w: 1, h: 1}]}}
      request: {device: {w: 390, h: 844, ext: *least}}
    no size, and a screen of small pixels:
      {imp: {instl: 1, banner: {}}, request: {device: {w: 1170, h: 2532, pxratio: 3, ext: *least}}}
    only the interstitial of two slots:
      {imps: [*phone, {<<: *phone, instl: 0}], request: {device: {ext: *least}}, bids: [{impid: "1"}]}
    the seller names no least size: {imp: *phone, no_bid: no_creative_fits}

a script and a pixel:
  creatives: [{markup: '<script src="https://ads.example/t"></script><img src="https://t.example/p" width="1" height="1">'}]
  cases:
    no JavaScript: {request: {device: {js: 0}}, no_bid: creative_blocked}
    JavaScript: {request: {device: {js: 1}}}
    not known: {request: {device: {}}}

an image whose measured views earn the revenue:
  creatives: [{measure_views: true}]
  line_items: [{revenue: {type: viewable_cpm, value: 10}, goal: {type: viewable_cpm, value: 10}}]
  cases:
    JavaScript: {}
    no JavaScript: {request: {device: {js: 0}}, no_bid: creative_blocked}

a script with a fallback:
  creatives: [{markup: '<script src="https://ads.example/t"></script><noscript><img src="https://cdn.example/a.png"></noscript>'}]
  cases:
    no JavaScript: {request: {device: {js: 0}}}

an image that only mentions scripts:
  creatives: [{markup: '<!-- <script> --><a href="https://shoes.example/b.gif"><img src="https://cdn.example/a.png">Learn Node.js</a>'}]
  cases:
    scripts blocked: {imp: {banner: {w: 300, h: 250, btype: [3], mimes: [image/png]}}, request: {device: {js: 0}}}

an image:
  cases:
    any image allowed: {imp: {banner: {w: 300, h: 250, mimes: [image/*]}}}
    any video allowed: {imp: {banner: {w: 300, h: 250, mimes: [video/*]}}, no_bid: no_creative_fits}
    banners blocked: {imp: {banner: {w: 300, h: 250, btype: [2]}}, no_bid: no_creative_fits}
    other kinds blocked: {imp: {banner: {w: 300, h: 250, btype: [1, 3, 4]}}}
    its type allowed: {imp: {banner: {w: 300, h: 250, mimes: [IMAGE/PNG]}}}
    any HTML allowed: {imp: {banner: {w: 300, h: 250, mimes: [text/html]}}}
    another type: {imp: {banner: {w: 300, h: 250, mimes: [image/gif]}}, no_bid: no_creative_fits}

text only:
  creatives: [{markup: '<a href="${CLICK_URL}">Shoes</a>'}]
  cases:
    text ads blocked: {imp: {banner: {w: 300, h: 250, btype: [1]}}, no_bid: no_creative_fits}
    other kinds blocked: {imp: {banner: {w: 300, h: 250, btype: [2, 3, 4]}}}

an inline script:
  creatives: [{markup: '<img src="https://cdn.example/a.png"><SCRIPT>go()</SCRIPT>'}]
  cases:
    scripts blocked: {imp: {banner: {w: 300, h: 250, btype: [3]}}, no_bid: no_creative_fits}
    images only: {imp: {banner: {w: 300, h: 250, mimes: [image/png]}}, no_bid: no_creative_fits}
    images and scripts: {imp: {banner: {w: 300, h: 250, mimes: [image/png, text/javascript]}}}

an event handler:
  creatives: [{markup: '<img src="https://cdn.example/a.png" onload="go()">'}]
  cases:
    scripts blocked: {imp: {banner: {w: 300, h: 250, btype: [3]}}, no_bid: no_creative_fits}

a frame:
  creatives: [{markup: '<iframe src="https://cdn.example/?c=${CLICK_URL_ENC}&p=${AUCTION_PRICE}">'}]
  cases:
    frames blocked: {imp: {banner: {w: 300, h: 250, btype: [4]}}, no_bid: no_creative_fits}
    our macro is encoded, and the exchange's is left:
      adm_has: ["?c=https%3A%2F%2Fbidder.example%2Fnotice%2Fclick%2F", "&p=${AUCTION_PRICE}"]

a model's text:
  creatives: [{markup: '<img alt="${Line}" src="https://cdn.example/a.png">'}]
  catalog: {custom_models: [{id: 1, bonsai: 'creative_macros["Line"]: "<b>Tom & Jo''s</b>"'}]}
  line_items: [{models: {nonvaluation: 1}}]
  cases:
    is escaped: {adm_has: ['alt="&lt;b&gt;Tom &amp; Jo&#x27;s&lt;/b&gt;"']}

the request's text:
  deals: ['d"<x>#']
  cases:
    is echoed as it is, and is in no markup:
      request: {id: '"><x>${AUCTION_PRICE}', site: {domain: "<x>", page: "<x>"}}
      imp: {id: "a#b&<x>", tagid: "<x>", pmp: {private_auction: 1, deals: [{id: 'd"<x>#'}]}}
      bids: [{impid: "a#b&<x>", dealid: 'd"<x>#'}]
      adm_lacks: ["<x>", "%3Cx"]

out of home:
  cases:
    a play counts as its multiplier:
      request: {site: null, dooh: {id: screen}}
      imp: {qty: {multiplier: 30.3}}
      bids: [{price: 10}]
      books: {price: 2.5, cost: 0.07575, impressions: 30.3}
    less than one impression:
      {imp: {qty: {multiplier: 0.4}}, books: {price: 2.5, cost: 0.001, impressions: 0.4}}
    in ext, as before 2.6:
      {imp: {ext: {qty: {multiplier: 4}}}, books: {price: 2.5, cost: 0.01, impressions: 4}}
    the notice gives fewer:
      imp: {qty: {multiplier: 30.3}}
      books: {price: 2.5, multiplier: 10, cost: 0.025, impressions: 10}
    the notice gives more than was offered:
      imp: {qty: {multiplier: 30.3}}
      books: {price: 2.5, multiplier: 99, cost: 0.07575, impressions: 30.3}
    a multiplier of 0: {imp: {qty: {multiplier: 0}}, no_bid: unreadable_restriction}

out of home, on a budget of 1:
  line_items: [{budget: {lifetime: 1}, pacing: {strategy: asap}}]
  cases:
    a play that costs more: {imp: {qty: {multiplier: 101}}, no_bid: budget_spent}
