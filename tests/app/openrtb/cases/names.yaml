an excluded subdomain:
  line_items: [{targeting: {domain: {exclude: [forum.news.example]}}}]
  cases:
    only in the page:
      {request: {site: {domain: news.example, page: "https://forum.news.example/t/1"}}, no_bid: targeting}
    under it, with a port and in capitals:
      {request: {site: {domain: news.example, page: "HTTP://A.Forum.news.example:80"}}, no_bid: targeting}
    the page is another site's:
      {request: {site: {domain: network.example, page: forum.news.example/t/1}}, no_bid: targeting}
    the page is percent-encoded:
      {request: {site: {domain: news.example, page: "https%3A%2F%2Fforum.news.example%2Ft%2F1"}}, no_bid: targeting}
    the domain is a percent-encoded URL with a port:
      {request: {site: {domain: "http%3a%2f%2fwww.forum.news.example%3a80"}}, no_bid: targeting}
    only in a percent-encoded page's path:
      {request: {site: {domain: news.example, page: "https%3A%2F%2Fnews.example%2Fa.forum.news.example"}}}
    only in the domain:
      {request: {site: {domain: forum.news.example, page: "https://cache.example/"}}, no_bid: targeting}
    only in the page's path and query:
      {request: {site: {domain: news.example, page: "https://news.example/forum.news.example?a=forum.news.example"}}}

an included subdomain:
  line_items: [{targeting: {domain: {include: [sport.news.example]}}}]
  cases:
    only in the page: {request: {site: {domain: news.example, page: "https://sport.news.example/1"}}}
    another page: {request: {site: {domain: news.example, page: "https://news.example/1"}}, no_bid: targeting}

excluded apps:
  line_items: [{targeting: {mobile_app_bundle: {exclude: [com.example.chat, "123456"]}}}]
  cases:
    only in Google's URL:
      request: {site: null, app: {storeurl: "https://play.google.com/store/apps/details?id=com.example.chat&hl=en"}}
      no_bid: targeting
    only in Apple's URL:
      request: {site: null, app: {bundle: com.example.Talk, storeurl: "https://apps.apple.com/us/app/idle/id123456?mt=8"}}
      no_bid: targeting
    with Apple's prefix: {request: {site: null, app: {bundle: id123456}}, no_bid: targeting}
    another app: {request: {site: null, app: {bundle: "7", storeurl: "https://apps.apple.com/app/id7"}}}

a segment of one taxonomy:
  line_items: [{targeting: {segment: {include: [{segtax: 4, id: 41}]}}}]
  cases:
    in it: {request: {user: {data: [{ext: {segtax: 4}, segment: [{id: "41"}]}]}}}
    in another: {request: &topic {user: {data: [{ext: {segtax: 600}, segment: [{id: "41"}]}]}}, no_bid: targeting}
    in none: {request: {user: {data: [{id: "4", segment: [{id: "41"}]}]}}, no_bid: targeting}

our own segment:
  line_items: [{targeting: {segment: {include: [{own: true, id: 41}]}}}]
  cases:
    the request has that id: {request: *topic, no_bid: targeting}
