one line item on two deals:
  catalog: {exchanges: [{id: default, seat: s1}], exchange_rates: {GBP: 2}}
  line_items: [{targeting: {deal_id: {include: [d1, "22"]}}}]
  cases:
    a private auction: {imp: {pmp: {private_auction: 1, deals: [{id: d1}]}}, bids: [{dealid: d1}]}
    an open auction: {imp: {pmp: {deals: [{id: d1}]}}, bids: [{dealid: d1}]}
    no deal: {no_bid: targeting}
    another deal: {imp: {pmp: {private_auction: 1, deals: [{id: d3}]}}, no_bid: private_auction}
    an id as a number: {imp: {pmp: {deals: [{id: 22}]}}, bids: [{dealid: "22"}]}
    two ids for one deal: {imp: {pmp: {deals: [{id: [d1, d3]}]}}, no_bid: targeting}
    pmp at the top level: {request: {pmp: {deals: [{id: d1}]}}, bids: [{dealid: d1}]}
    the lower floor:
      {imp: {pmp: {deals: [{id: d1, bidfloor: 11}, {id: "22", bidfloor: 9}]}}, bids: [{dealid: "22"}]}
    one id twice:
      {imp: {pmp: {deals: [{id: d1, bidfloor: 11}, {id: d1, bidfloor: 9}]}}, no_bid: below_floor}
    under the impression's floor: {imp: {bidfloor: 50, pmp: {deals: [{id: d1, bidfloor: 10}]}}}
    a floor of 0: {imp: {bidfloor: 50, pmp: {deals: [{id: d1, bidfloor: 0}]}}}
    no floor of its own: {imp: {bidfloor: 50, pmp: {deals: [{id: d1}]}}, no_bid: below_floor}
    a negative floor: {imp: {bidfloor: 50, pmp: {deals: [{id: d1, bidfloor: -1}]}}, no_bid: below_floor}
    over the bid: {imp: {pmp: {deals: [{id: d1, bidfloor: 10.01}]}}, no_bid: below_floor}
    the currency is not inherited: {imp: {bidfloorcur: GBP, pmp: {deals: [{id: d1, bidfloor: 10}]}}}
    its own currency:
      {imp: {pmp: {deals: [{id: d1, bidfloor: 5.01, bidfloorcur: GBP}]}}, no_bid: below_floor}
    a fixed price:
      imp: {pmp: {deals: [{id: d1, at: 3, bidfloor: 4.25}]}}
      bids: [{price: 4.25}]
      books: {price: 10, cost: 0.00425, impressions: 1}
    a fixed price in the bid's currency:
      {request: {cur: [GBP]}, imp: {pmp: {deals: [{id: d1, at: 3, bidfloor: 4}]}}, bids: [{price: 2}]}
    a fixed price over the bid: {imp: {pmp: {deals: [{id: d1, at: 3, bidfloor: 11}]}}, no_bid: below_floor}
    a first price: {imp: {pmp: {deals: [{id: d1, at: 1, bidfloor: 4}]}}, bids: [{price: 10}]}
    our seat: {imp: {pmp: {deals: [{id: d1, wseat: [s1]}]}}}
    another seat: {imp: {pmp: {private_auction: 1, deals: [{id: d1, wseat: [s2]}]}}, no_bid: private_auction}
    another seat, misspelt: {imp: {pmp: {deals: [{id: d1, wseats: [s2]}]}}, no_bid: no_open_deal}
    our advertiser: {imp: {pmp: {deals: [{id: d1, wadomain: [travel.example, WWW.Shoes.example]}]}}}
    another advertiser: {imp: {pmp: {deals: [{id: d1, wadomain: [travel.example]}]}}, no_bid: no_open_deal}
    block lists still hold:
      {request: {badv: [shoes.example]}, imp: {pmp: {deals: [{id: d1}]}}, no_bid: creative_blocked}
    an unreadable deal leaves the other:
      {imp: {pmp: {deals: [{id: d1, bidfloor: low}, {id: "22", bidfloor: 9}]}}, bids: [{dealid: "22"}]}

a deal and the open auction:
  line_items:
    - {id: 1, cpm: 9}
    - {id: 2, cpm: 8}
    - {id: 3, cpm: 7, targeting: {deal_id: {include: [d1]}}}
    - {id: 4, cpm: 6, targeting: {deal_id: {include: [d1]}}}
  cases:
    the best of each:
      {imp: {pmp: {deals: [{id: d1}]}}, bids: [{cid: "1", dealid: null}, {cid: "3", dealid: d1}]}
    private: {imp: {pmp: {private_auction: 1, deals: [{id: d1}]}}, bids: [{cid: "3"}]}
    private, with no deals: {imp: {pmp: {private_auction: 1}}, no_bid: private_auction}
    each has its own floor: {imp: {bidfloor: 20, pmp: {deals: [{id: d1, bidfloor: 7}]}}, bids: [{cid: "3"}]}

video:
  creatives: [{type: video, duration: 20}]
  line_items: [{targeting: {deal_id: {include: [d1]}}}]
  cases:
    the deal's floor by the second:
      {imp: {video: &mp4 {mimes: [video/mp4]}, pmp: {deals: [{id: d1, mincpmpersec: 0.51}]}}, no_bid: below_floor}
    the deal's ranges:
      imp: {video: *mp4, pmp: {deals: [{id: d1, durfloors: [{mindur: 16, bidfloor: 11}]}]}}
      no_bid: below_floor
    the deal's before the video's:
      imp: {video: &dear {mimes: [video/mp4], mincpmpersec: 1}, pmp: {deals: [{id: d1, bidfloor: 10}]}}
    the video's, if the deal has none: {imp: {video: *dear, pmp: {deals: [{id: d1}]}}, no_bid: below_floor}
