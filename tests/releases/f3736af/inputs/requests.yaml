# Each request is given an id, and by default one 300x250 banner. `domain` stands for `site.domain`.
flat price: {domain: flat.example}
flat price in euros: {domain: flat.example, cur: [EUR]}
flat price at second price: {domain: flat.example, at: 2}
flat price on a subdomain: {domain: www.Sport.flat.example}
two impressions:
  domain: flat.example
  imp: [{id: a, banner: {w: 300, h: 250}}, {id: b, banner: {format: [{w: 728, h: 90}, {w: 300, h: 250}]}}]
the higher of two line items: {domain: contest.example}
the other line item, for a member:
  domain: contest.example
  user: {id: u, data: [{segment: [{id: "77", value: "8"}]}]}
a tree's default leaf, with fees: {domain: custom.example}
a tree says no: {domain: custom.example, device: {geo: {country: GBR}}}
clicks by default: {domain: clicks.example}
clicks above the fold: {domain: clicks.example, imp: [{id: "1", banner: {w: 300, h: 250, pos: 1}}]}
clicks at the highest bid:
  domain: clicks.example
  device: {devicetype: 4}
  user: {id: u, data: [{segment: [{id: "41"}]}]}
a logit model: {domain: sales.example, device: {devicetype: 4, geo: {country: USA}}}
a logit model for a member: {domain: sales.example, user: {id: u, data: [{segment: [{id: "41"}]}]}}
video:
  domain: video.example
  imp: [{id: "1", video: &video {mimes: [video/mp4], protocols: [2, 3, 7], w: 640, h: 360, maxduration: 30}}]
video with a measured view rate:
  domain: video.example
  imp: [{id: "1", video: *video, metric: [{type: viewability, value: 0.9}]}]
native:
  domain: flat.example
  imp: [{id: "1", native: {ver: "1.2", request: '{"assets":[{"id":1,"required":1,"title":{"len":40}}]}'}}]
a deal: {domain: any.example, imp: [{id: "1", banner: {w: 300, h: 250}, pmp: {deals: [{id: prime, bidfloor: 3}]}}]}
a deal at a fixed price:
  domain: any.example
  imp: [{id: "1", banner: {w: 300, h: 250}, pmp: {private_auction: 1, deals: [{id: prime, bidfloor: 4, at: 3}]}}]
audio on a deal:
  domain: any.example
  imp: [{id: "1", audio: {mimes: [audio/mpeg], protocols: [2, 3, 7]}, pmp: {deals: [{id: prime}]}}]
under a floor: {domain: flat.example, imp: [{id: "1", banner: {w: 300, h: 250}, bidfloor: 2.01}]}
under a floor in euros:
  {domain: flat.example, imp: [{id: "1", banner: {w: 300, h: 250}, bidfloor: 1.9, bidfloorcur: EUR}]}
a private auction:
  domain: flat.example
  imp: [{id: "1", banner: {w: 300, h: 250}, pmp: {private_auction: 1, deals: [{id: other}]}}]
not targeted: {domain: any.example}
an excluded country: {domain: sales.example, device: {geo: {country: GBR}}}
an ended flight: {domain: ended.example}
another size: {domain: flat.example, imp: [{id: "1", banner: {w: 160, h: 600}}]}
a blocked advertiser: {domain: flat.example, badv: [shoes.example]}
a blocked category: {domain: flat.example, bcat: [IAB18]}
another seat: {domain: flat.example, wseat: [other]}
an unknown currency: {domain: flat.example, cur: [JPY]}
no medium: {domain: flat.example, imp: [{id: "1"}]}
no impressions: {domain: flat.example, imp: []}
