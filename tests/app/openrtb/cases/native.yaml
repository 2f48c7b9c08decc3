versions:
  creatives: [{type: native, title: 'Tom & "Jo"'}]
  cases:
    "1.2, with event trackers":
      imp:
        native:
          layout:
            ver: "1.2"
            assets: &title [{id: 0, required: 1, title: {len: 10}}]
            eventtrackers: &events [{event: 1, methods: [1, 2]}, {event: 2, methods: [1]}]
      bids: [{mtype: 4}]
      native: &tracked
        ver: "1.2"
        link: {url: click}
        assets: &titled [{id: 0, title: {text: 'Tom & "Jo"'}}]
        eventtrackers: [{event: 1, method: 1, url: impression}, {event: 2, method: 1, url: view}]
    "1.2, with script trackers only":
      imp: {native: {layout: {assets: *title, eventtrackers: [{event: 1, methods: [2]}]}}}
      native: &plain {ver: "1.2", link: {url: click}, assets: *titled, imptrackers: [impression]}
    "1.1":
      {imp: {native: {layout: {ver: "1.1", assets: *title}}}, native: {<<: *plain, ver: "1.1"}}
    "1.0, wrapped":
      imp: {native: {layout: {native: {ver: 1, assets: *title}}}}
      native: {native: {<<: *plain, ver: "1.0"}}
    "1.2, wrapped":
      {imp: {native: {layout: {native: {ver: "1.2", assets: *title}}}}, native: {native: *plain}}
    an object in request: {imp: {native: {request: {assets: *title}}}, native: *plain}
    an object in request_native: {imp: {native: {request_native: {assets: *title}}}, native: *plain}
    text in request_native:
      imp: {native: {request_native: '{"assets": [{"id": "0", "title": {"len": 10.0}}]}'}}
      native: *plain
    assets in the impression:
      {imp: {native: {request: "", assets: *title, eventtrackers: *events}}, native: *tracked}
    assets without ids:
      imp: {native: {layout: {assets: [{data: {type: 8}}, {title: {len: 10}}]}}}
      native: {<<: *plain, assets: [{id: 1, title: {text: 'Tom & "Jo"'}}]}
    one id for two assets:
      imp: {native: {layout: {assets: [{id: 1, title: {}}, {id: 1, data: {type: 1}}]}}}
      no_bid: no_creative_fits
    two requests:
      imp: {native: {request: ['{"assets": [{"title": {}}]}', '{"assets": []}']}}
      no_bid: no_creative_fits
    not JSON: {imp: {native: {request: "..."}}, no_bid: no_creative_fits}
    no assets: {imp: {native: {layout: {assets: []}}}, no_bid: no_creative_fits}

assets:
  creatives: [{type: native, call_to_action: Shop, data: {rating: "4.5"}}]
  cases:
    all that it has:
      imp:
        native:
          layout:
            assets:
              - {id: 9, required: 1, img: {type: 3, wmin: 1200, hmin: 627, mimes: [image/jpg]}}
              - {id: 8, required: 1, img: {type: 1, w: 80, h: 80}}
              - {id: 7, data: {type: 1}}
              - {id: 6, data: {type: 2, len: 15}}
              - {id: 5, data: {type: 3}}
              - {id: 4, data: {type: 12}}
              - {id: 3, data: {type: 6}}
              - {id: 2, title: {len: 10}}
              - {id: 1, video: {mimes: [video/mp4]}}
      native:
        <<: *plain
        assets:
          - {id: 9, img: {url: "https://cdn.example/a.jpg", w: 1200, h: 627}}
          - {id: 8, img: {url: "https://cdn.example/a.png", w: 80, h: 80}}
          - {id: 7, data: {value: Shoes & Co}}
          - {id: 6, data: {value: For long walks.}}
          - {id: 5, data: {value: "4.5"}}
          - {id: 4, data: {value: Shop}}
    a logo: {imp: {native: {layout: {assets: [{required: 1, img: {type: 2}}]}}}, adm_has: [a.png]}
    w with wmin is not exact:
      imp: {native: {layout: {assets: [{required: 1, img: {type: 3, w: 600, wmin: 300}}]}}}
    nothing to show:
      {imp: {native: {layout: {assets: [{data: {type: 6}}]}}}, no_bid: no_creative_fits}
    a title that is too long:
      imp: {native: {layout: {assets: [&sponsor {data: {type: 1}}, {required: 1, title: {len: 10}}]}}}
      no_bid: no_creative_fits
    data that it lacks:
      imp: {native: {layout: {assets: [*sponsor, {required: 1, data: {type: 6}}]}}}
      no_bid: no_creative_fits
    an image of another size:
      imp: {native: {layout: {assets: [*sponsor, {required: 1, img: {type: 3, w: 600}}]}}}
      no_bid: no_creative_fits
    an image that is too small:
      imp: {native: {layout: {assets: [*sponsor, {required: 1, img: {type: 3, hmin: 628}}]}}}
      no_bid: no_creative_fits
    an image of another type:
      imp: {native: {layout: {assets: [*sponsor, {required: 1, img: {type: 3, mimes: [image/png]}}]}}}
      no_bid: no_creative_fits
    a video that it lacks:
      imp: {native: {layout: {assets: [*sponsor, {required: 1, video: {mimes: [video/mp4]}}]}}}
      no_bid: no_creative_fits

a video asset:
  creatives:
    - type: native
      video: {w: 640, h: 360, duration: 15, mime: video/mp4, media_url: "http://cdn.example/a.mp4"}
  cases:
    is VAST:
      imp: {native: &film {layout: {assets: [{required: 1, video: {mimes: [video/mp4], protocols: [2]}}]}}}
      adm_has: [vasttag, 'VAST version=\"2.0\"']
    too long:
      imp: {native: {layout: {assets: [{required: 1, video: {mimes: [video/mp4], maxduration: 14}}]}}}
      no_bid: no_creative_fits
    optional, with unreadable protocols:
      imp: {native: {layout: {assets: [*sponsor, {video: {mimes: [video/mp4], protocols: [VAST 2.0]}}]}}}
      adm_lacks: [vasttag]
    not secure: {imp: {secure: 1, native: *film}, no_bid: creative_blocked}
