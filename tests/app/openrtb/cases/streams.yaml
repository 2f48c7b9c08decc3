inline video:
  creatives: [{type: video, name: "Tom & <Jo>", bitrate: 800}]
  cases:
    plain:
      imp: {video: {mimes: [video/mp4]}}
      bids: [{mtype: 2, dur: 15, w: 640, h: 360, protocol: 3}]
      adm_has:
        - <AdTitle>Tom &amp; &lt;Jo&gt;</AdTitle>
        - <Duration>00:00:15</Duration>
        - <Impression><![CDATA[https://bidder.example/notice/impression/
        - <ClickThrough><![CDATA[https://bidder.example/notice/click/
        - https://bidder.example/notice/view/
    VAST 2.0: {imp: {video: {mimes: [video/mp4], protocols: [2]}}, adm_has: ['VAST version="2.0"', <InLine>]}
    VAST 3.0: {imp: {video: {mimes: [video/mp4], protocols: [3]}}, adm_has: ['VAST version="3.0"', <InLine>]}
    VAST 4.0: {imp: {video: {mimes: [video/mp4], protocols: [7]}}, adm_has: ['VAST version="4.0"', <InLine>]}
    VAST 4.1: {imp: {video: {mimes: [video/mp4], protocols: [11]}}, adm_has: ['VAST version="4.1"', <InLine>]}
    VAST 4.2: {imp: {video: {mimes: [video/mp4], protocols: [13]}}, adm_has: ['VAST version="4.2"', <InLine>]}
    VAST 4.3: {imp: {video: {mimes: [video/mp4], protocols: [15]}}, adm_has: ['VAST version="4.3"', <InLine>]}
    the newest version: {imp: {video: {mimes: [video/mp4], protocols: [2, 7, 3]}}, bids: [{protocol: 7}]}
    the old field: {imp: {video: {mimes: [video/mp4], protocol: 2}}, bids: [{protocol: 2}]}
    the old field as a list: {imp: {video: {mimes: [video/mp4], protocol: [2]}}, bids: [{protocol: 2}]}
    VAST 1.0 and DAAST: {imp: {video: {mimes: [video/mp4], protocols: [1, 9]}}, no_bid: no_creative_fits}
    wrappers only: {imp: {video: {mimes: [video/mp4], protocols: [5, 6]}}, no_bid: no_creative_fits}
    another mime: {imp: {video: {mimes: [video/webm]}}, no_bid: no_creative_fits}
    no mimes: {imp: {video: {w: 640, h: 360}}, no_bid: no_creative_fits}
    just its length: {imp: {video: {mimes: [video/mp4], minduration: 15, maxduration: 15}}}
    too short: {imp: {video: {mimes: [video/mp4], minduration: 16}}, no_bid: no_creative_fits}
    too long: {imp: {video: {mimes: [video/mp4], maxduration: 14}}, no_bid: no_creative_fits}
    a required length: {imp: {video: {mimes: [video/mp4], rqddurs: [6, 15]}}}
    not a required length: {imp: {video: {mimes: [video/mp4], rqddurs: [6, 30]}}, no_bid: no_creative_fits}
    a required length over the maximum:
      {imp: {video: {mimes: [video/mp4], rqddurs: [15], maxduration: 10}}, no_bid: no_creative_fits}
    just its bitrate: {imp: {video: {mimes: [video/mp4], minbitrate: 800, maxbitrate: 800}}}
    bitrate too low: {imp: {video: {mimes: [video/mp4], minbitrate: 801}}, no_bid: no_creative_fits}
    bitrate too high: {imp: {video: {mimes: [video/mp4], maxbitrate: 799}}, no_bid: no_creative_fits}
    an overlay: {imp: {video: {mimes: [video/mp4], linearity: 2}}, no_bid: no_creative_fits}
    download only: {imp: {video: {mimes: [video/mp4], delivery: [3]}}}
    any type of video: {imp: {video: {mimes: [video/*]}}}
    no boxing, the same shape to a pixel: {imp: {video: {mimes: [video/mp4], w: 854, h: 480, boxingallowed: 0}}}
    streaming only: {imp: {video: {mimes: [video/mp4], delivery: [1]}}, no_bid: no_creative_fits}
    the player is not a size: {imp: {video: {mimes: [video/mp4], w: 300, h: 250}}}
    no boxing, same shape: {imp: {video: {mimes: [video/mp4], w: 1280, h: 720, boxingallowed: 0}}}
    no boxing, another shape:
      {imp: {video: {mimes: [video/mp4], w: 640, h: 480, boxingallowed: 0}}, no_bid: no_creative_fits}
    an audio slot: {imp: {audio: {mimes: [video/mp4]}}, no_bid: no_creative_fits}

a long stream:
  creatives: [{type: video, duration: 3725, mime: application/x-mpegURL}]
  cases:
    streaming:
      imp: {video: {mimes: [application/x-mpegURL], delivery: [1]}}
      adm_has: ["<Duration>01:02:05</Duration>", delivery="streaming"]

inline audio:
  creatives: [{type: audio}]
  cases:
    the usual alias: {imp: {audio: {mimes: [audio/mp3]}}, bids: [{mtype: 3, dur: 15, w: null}]}
    VAST 2.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [2]}}, adm_has: ['VAST version="2.0"', <InLine>]}
    VAST 3.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [3]}}, adm_has: ['VAST version="3.0"', <InLine>]}
    VAST 4.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [7]}}, adm_has: ['VAST version="4.0"', <InLine>]}
    VAST 4.1: {imp: {audio: {mimes: [audio/mpeg], protocols: [11]}}, adm_has: ['VAST version="4.1"', <InLine>]}
    VAST 4.2: {imp: {audio: {mimes: [audio/mpeg], protocols: [13]}}, adm_has: ['VAST version="4.2"', <InLine>]}
    VAST 4.3: {imp: {audio: {mimes: [audio/mpeg], protocols: [15]}}, adm_has: ['VAST version="4.3"', <InLine>]}
    marked as audio from 4.1: {imp: {audio: {mimes: [audio/mpeg], protocols: [11]}}, adm_has: [adType="audio"]}

wrapped video:
  creatives: [{type: video, media_url: null, vast_url: "https://ads.example/v?a=1&c=${CLICK_URL_ENC}"}]
  cases:
    a URL in the tag is encoded once:
      imp: {video: {mimes: [video/mp4]}}
      adm_has: ["<VASTAdTagURI><![CDATA[https://ads.example/v?a=1&c=https%3A%2F%2Fbidder", <ClickTracking>]
    inline only: {imp: {video: {mimes: [video/mp4], protocols: [2, 3, 7]}}, no_bid: no_creative_fits}
    VAST 2.0: {imp: {video: {mimes: [video/mp4], protocols: [5]}}, adm_has: ['VAST version="2.0"', <Wrapper>]}
    VAST 3.0: {imp: {video: {mimes: [video/mp4], protocols: [6]}}, adm_has: ['VAST version="3.0"', <Wrapper>]}
    VAST 4.0: {imp: {video: {mimes: [video/mp4], protocols: [8]}}, adm_has: ['VAST version="4.0"', <Wrapper>]}
    VAST 4.1: {imp: {video: {mimes: [video/mp4], protocols: [12]}}, adm_has: ['VAST version="4.1"', <Wrapper>]}
    VAST 4.2: {imp: {video: {mimes: [video/mp4], protocols: [14]}}, adm_has: ['VAST version="4.2"', <Wrapper>]}
    VAST 4.3: {imp: {video: {mimes: [video/mp4], protocols: [16]}}, adm_has: ['VAST version="4.3"', <Wrapper>]}

wrapped audio:
  creatives: [{type: audio, media_url: null, vast_url: "https://ads.example/v?a=1&c=${CLICK_URL_ENC}"}]
  cases:
    a URL in the tag is encoded once:
      imp: {audio: {mimes: [audio/mpeg]}}
      adm_has: ["<VASTAdTagURI><![CDATA[https://ads.example/v?a=1&c=https%3A%2F%2Fbidder", <ClickTracking>]
    inline only: {imp: {audio: {mimes: [audio/mpeg], protocols: [2, 3, 7]}}, no_bid: no_creative_fits}
    VAST 2.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [5]}}, adm_has: ['VAST version="2.0"', <Wrapper>]}
    VAST 3.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [6]}}, adm_has: ['VAST version="3.0"', <Wrapper>]}
    VAST 4.0: {imp: {audio: {mimes: [audio/mpeg], protocols: [8]}}, adm_has: ['VAST version="4.0"', <Wrapper>]}
    VAST 4.1: {imp: {audio: {mimes: [audio/mpeg], protocols: [12]}}, adm_has: ['VAST version="4.1"', <Wrapper>]}
    VAST 4.2: {imp: {audio: {mimes: [audio/mpeg], protocols: [14]}}, adm_has: ['VAST version="4.2"', <Wrapper>]}
    VAST 4.3: {imp: {audio: {mimes: [audio/mpeg], protocols: [16]}}, adm_has: ['VAST version="4.3"', <Wrapper>]}

wrapped VAST 4.1:
  creatives: [{type: video, media_url: null, vast_url: "https://ads.example/v", vast_version: 4.1}]
  cases:
    an older player: {imp: {video: {mimes: [video/mp4], protocols: [5, 6, 8]}}, no_bid: no_creative_fits}
    no protocols: {imp: {video: {mimes: [video/mp4]}}, bids: [{protocol: 12}]}

floors by duration:
  creatives: [{type: video, duration: 20}]
  cases:
    met by the second: {imp: {video: {mimes: [video/mp4], mincpmpersec: 0.5}}}
    missed by the second: {imp: {video: {mimes: [video/mp4], mincpmpersec: 0.51}}, no_bid: below_floor}
    in the impression's currency:
      {imp: {bidfloorcur: EUR, video: {mimes: [video/mp4], mincpmpersec: 0.5}}, no_bid: below_floor}
    in place of the impression's: {imp: {bidfloor: 50, video: {mimes: [video/mp4], mincpmpersec: 0.5}}}
    a negative one is none:
      {imp: {bidfloor: 50, video: {mimes: [video/mp4], mincpmpersec: -1}}, no_bid: below_floor}
    its own range:
      imp: {video: {mimes: [video/mp4], durfloors: [{maxdur: 20, bidfloor: 10}, {mindur: 21, bidfloor: 11}]}}
    an open end:
      {imp: {video: {mimes: [video/mp4], durfloors: [{mindur: 20, bidfloor: 11}]}}, no_bid: below_floor}
    the higher of two ranges:
      imp: {video: {mimes: [video/mp4], durfloors: [{maxdur: 30, bidfloor: 1}, {mindur: 5, bidfloor: 11}]}}
      no_bid: below_floor
    outside every range:
      imp: {bidfloor: 11, video: {mimes: [video/mp4], durfloors: [{maxdur: 15, bidfloor: 1}]}}
      no_bid: below_floor
    a range that gives no floor:
      {imp: {bidfloor: 11, video: {mimes: [video/mp4], durfloors: [{maxdur: 30}]}}, no_bid: below_floor}

one line item with three lengths:
  creatives: [{type: video, duration: 60}, {type: video, duration: 30}, {type: video, duration: 15}]
  line_items: [{creatives: [100, 101, 102]}]
  cases:
    the one whose floor it meets, every time:
      imps: [&slot {video: {mimes: [video/mp4], mincpmpersec: 0.5}}, *slot, *slot, *slot, *slot, *slot]
      bids: [&short {dur: 15}, *short, *short, *short, *short, *short]
    none: {imp: {video: {mimes: [video/mp4], mincpmpersec: 1}}, no_bid: below_floor}

HLS under its other name:
  creatives: [{type: video, mime: application/vnd.apple.mpegurl}]
  cases:
    streamed: {imp: {video: {mimes: [application/x-mpegURL], delivery: [1]}}}
    download only: {imp: {video: {mimes: [application/x-mpegURL], delivery: [3]}}, no_bid: no_creative_fits}

an M4A file:
  creatives: [{type: audio, mime: audio/x-m4a}]
  cases:
    downloaded, as for a podcast: {imp: {audio: {mimes: [audio/mp4], delivery: [3]}}}

a video that is a script:
  creatives: [{type: video, mime: application/javascript}]
  cases:
    JavaScript: {imp: &vpaid {video: {mimes: [application/javascript]}}}
    no JavaScript: {imp: *vpaid, request: {device: {js: 0}}, no_bid: creative_blocked}
