three advertisers:
  creatives:
    - {type: video, duration: 30}
    - {type: video, duration: 15}
    - {type: video, duration: 30, advertiser_id: 2}
    - {type: video, duration: 10, advertiser_id: 3}
  line_items:
    - {id: 1, cpm: 9, creatives: [100]}
    - {id: 2, cpm: 8, creatives: [101]}
    - {id: 3, cpm: 7, creatives: [102], advertiser_id: 2}
    - {id: 4, cpm: 6, creatives: [103], advertiser_id: 3}
  cases:
    slots in no pod:
      imps: [&slot {video: {mimes: [video/mp4]}}, *slot]
      bids: [{cid: "1"}, {cid: "1"}]
    a structured pod:
      imps: [&a {video: {mimes: [video/mp4], podid: A}}, *a, *a, *a]
      bids: [{cid: "1", impid: "1"}, {cid: "3", impid: "2"}, {cid: "4", impid: "3"}]
    two pods:
      imps: [*a, {video: {mimes: [video/mp4], podid: B}}, *a]
      bids: [{cid: "1"}, {cid: "1"}, {cid: "3"}]
    a pod before 2.6:
      imps: [{video: {mimes: [video/mp4], sequence: 1}}, {video: {mimes: [video/mp4], sequence: 2}}]
      bids: [{cid: "1"}, {cid: "3"}]
    a dynamic pod:
      imp: {video: {mimes: [video/mp4], poddur: 70}}
      bids: [{cid: "1", dur: 30}, {cid: "3", dur: 30}, {cid: "4", dur: 10}]
    a dynamic pod skips what is too long:
      {imp: {video: {mimes: [video/mp4], poddur: 59}}, bids: [{cid: "1"}, {cid: "4"}]}
    a dynamic pod of two:
      {imp: {video: {mimes: [video/mp4], poddur: 120, maxseq: 2}}, bids: [{cid: "1"}, {cid: "3"}]}
    a dynamic pod that is too short:
      {imp: {video: {mimes: [video/mp4], poddur: 9}}, no_bid: no_creative_fits}
    a slot and a dynamic part:
      imps: [*a, {video: {mimes: [video/mp4], podid: A, poddur: 120}}]
      bids: [{cid: "1", impid: "1"}, {cid: "3", impid: "2"}, {cid: "4", impid: "2"}]

similar ads of four advertisers:
  creatives:
    - {type: video, categories: [IAB2-1], media_url: "https://cdn.example/1.mp4"}
    - {type: video, categories: [IAB20, iab2-1], media_url: "https://cdn.example/2.mp4", advertiser_id: 2}
    - {type: video, categories: [IAB2], media_url: "https://cdn.example/3.mp4", advertiser_id: 3}
    - {type: video, categories: [IAB2-2], media_url: "https://cdn.example/1.mp4", advertiser_id: 4}
  line_items:
    - {id: 1, cpm: 9, creatives: [100]}
    - {id: 2, cpm: 8, creatives: [101], advertiser_id: 2}
    - {id: 3, cpm: 7, creatives: [102], advertiser_id: 3}
    - {id: 4, cpm: 6, creatives: [103], advertiser_id: 4}
  cases:
    by advertiser and creative:
      {imp: {video: {mimes: [video/mp4], poddur: 90, poddedupe: [1, 3]}}, bids: [{}, {}, {}, {}]}
    by category, which covers a parent and not a sibling:
      {imp: {video: {mimes: [video/mp4], poddur: 90, poddedupe: [2]}}, bids: [{cid: "1"}, {cid: "4"}]}
    by media file:
      imp: {video: {mimes: [video/mp4], poddur: 90, poddedupe: [4]}}
      bids: [{cid: "1"}, {cid: "2"}, {cid: "3"}]
    by both: {imp: {video: {mimes: [video/mp4], poddur: 90, poddedupe: [2, 4]}}, bids: [{cid: "1"}]}
    a structured pod by category:
      imps: [&apart {video: {mimes: [video/mp4], podid: A, poddedupe: [2]}}, *apart, *apart]
      bids: [{cid: "1"}, {cid: "4"}]
    a structured pod by media file:
      imps: [&files {video: {mimes: [video/mp4], podid: A, poddedupe: [4]}}, *files, *files, *files]
      bids: [{cid: "1"}, {cid: "2"}, {cid: "3"}]
    only the first slot asks: {imps: [*apart, *a], bids: [{cid: "1"}, {cid: "4"}]}
    only the second slot asks: {imps: [*a, *apart], bids: [{cid: "1"}, {cid: "4"}]}
    another pod:
      imps: [*apart, {video: {mimes: [video/mp4], podid: B, poddedupe: [2]}}]
      bids: [{cid: "1"}, {cid: "1"}]

audio:
  creatives: [{type: audio}, {type: audio, advertiser_id: 2}]
  line_items: [{id: 1, cpm: 9}, {id: 2, cpm: 8, creatives: [101], advertiser_id: 2}]
  cases:
    a dynamic pod: {imp: {audio: {mimes: [audio/mpeg], poddur: 30}}, bids: [{cid: "1"}, {cid: "2"}]}
    a pod whose slots offer video too:
      imps: [&both {audio: {mimes: [audio/mpeg], podid: A}, video: {mimes: [video/mp4]}}, *both]
      bids: [{cid: "1"}, {cid: "2"}]

every medium:
  creatives: [{}, {type: video}, {type: audio}, {type: native}]
  line_items:
    - {id: 1, cpm: 6, creatives: [100]}
    - {id: 2, cpm: 9, creatives: [101]}
    - {id: 3, cpm: 8, creatives: [102]}
    - {id: 4, cpm: 7, creatives: [103]}
  cases:
    the highest bid:
      imp: &all
        banner: {w: 300, h: 250}
        video: {mimes: [video/mp4]}
        audio: {mimes: [audio/mpeg]}
        native: {layout: {assets: [{id: 1, title: {len: 90}}]}}
      bids: [{mtype: 2}]
    a floor on the video only:
      {imp: {<<: *all, video: {mimes: [video/mp4], mincpmpersec: 1}}, bids: [{mtype: 3}]}
    an unreadable video:
      {imp: {<<: *all, video: {mimes: [video/mp4], maxduration: long}}, bids: [{mtype: 3}]}
    an unreadable native request:
      {imp: {banner: {w: 300, h: 250}, native: {request: "{not JSON"}}, bids: [{mtype: 1}]}
