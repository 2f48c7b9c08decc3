# What `bidder serve --empty` starts from.
advertisers: []
creatives: []
line_items: []
