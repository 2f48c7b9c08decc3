a banner's pixels:
  creatives: [{trackers: {impression: ["https://t.example/i?a=1&g=${GDPR}", "https://u.example/i"]}}]
  cases:
    follow its markup:
      adm_has: ['</a><img src="https://t.example/i?a=1&amp;g=0"', '<img src="https://u.example/i"']
      adm_lacks: [<script, <div]
    need no script:
      imp: {banner: {w: 300, h: 250, btype: [3]}}

a banner that measures its views:
  creatives: [{measure_views: true, markup: '<!DOCTYPE html><img src="https://cdn.example/a.png">'}]
  cases:
    is left as it is, between a marker and the script:
      adm_has: ['data-urls="https://bidder.example/notice/view/', '<!DOCTYPE html><div style="position:relative">']
    counts as a script:
      imp: {banner: {w: 300, h: 250, btype: [3]}}
      no_bid: no_creative_fits
    needs a slot that takes scripts:
      imp: {banner: {w: 300, h: 250, mimes: [image/png]}}
      no_bid: no_creative_fits

a banner's click trackers:
  creatives: [{trackers: {click: "https://t.example/c"}}]
  cases:
    are called by a script:
      adm_has: ['data-urls="https://t.example/c"']
    count as a script:
      imp: {banner: {w: 300, h: 250, btype: [3]}}
      no_bid: no_creative_fits

a tracker without TLS:
  creatives: [{type: video, trackers: {midpoint: "http://t.example/m"}}]
  cases:
    is sent where that is allowed:
      imp: {video: {mimes: [video/mp4]}}
      adm_has: ['<Tracking event="midpoint"><![CDATA[http://t.example/m]]>']
    is kept out of a secure slot:
      imp: {video: {mimes: [video/mp4]}, secure: 1}
      no_bid: creative_blocked

a native ad's trackers:
  creatives:
    - type: native
      trackers: {impression: "https://t.example/i", view: "https://t.example/v", click: "https://t.example/c"}
  cases:
    are event trackers where those are offered:
      imp:
        native:
          layout:
            assets: [{id: 1, title: {len: 90}}]
            eventtrackers: [{event: 1, methods: [1]}, {event: 2, methods: [1]}]
      native:
        ver: "1.2"
        link: {url: click, clicktrackers: ["https://t.example/c"]}
        assets: [{id: 1, title: {text: Light shoes}}]
        eventtrackers:
          - {event: 1, method: 1, url: impression}
          - {event: 1, method: 1, url: "https://t.example/i"}
          - {event: 2, method: 1, url: view}
          - {event: 2, method: 1, url: "https://t.example/v"}
    are imptrackers elsewhere:
      imp: {native: {layout: {ver: "1.1", assets: [{id: 1, title: {len: 90}}]}}}
      native:
        ver: "1.1"
        link: {url: click, clicktrackers: ["https://t.example/c"]}
        assets: [{id: 1, title: {text: Light shoes}}]
        imptrackers: [impression, "https://t.example/i"]
