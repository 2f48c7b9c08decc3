# Conditions by whether they hold for `request`, and for the barest banner request.
# The time is Monday 12:00 UTC, and the exchange's seller_member_id is 55.
request:
  id: r
  imp:
    - id: "1"
      tagid: "4711"
      banner: {format: [{w: 728, h: 90}, {w: 300, h: 250}], pos: 3}
      video: {plcmt: 2}
      metric: [{type: viewability, value: 0.8}]
      pmp: {deals: [{id: "5"}, {id: gold}]}
  app:
    id: "808"
    name: Chess Club
    bundle: com.example.Chess
    domain: www.Chess.example
    cat: [IAB9-30, IAB1]
    publisher: {id: "12"}
    content: {len: 120, livestream: 1, genre: Sport, contentrating: PG, network: {name: Net One}}
  device:
    geo: {country: USA, region: OR, city: Portland, zip: "97201", metro: "820", utcoffset: -480,
      lat: 45.52, lon: -122.68}
    ua: Mozilla/5.0 (Linux; Android 14) AppleWebKit/537.36 Chrome/120.0 Mobile Safari/537.36
    ip: 192.0.2.7
    devicetype: 1
    make: Acme
    model: One
    os: Android
    osv: "14"
    language: de
    carrier: Example Mobile
  user:
    id: u1
    gender: F
    yob: 1990
    data: [{id: shop, segment: [{id: "41", value: "3"}]}]

only_with_the_request:
  - device_class = "phone"
  - content_category = "iab9-30"
  - video_placement = "accompanying_content"
  - video_placement = 2
  - domain_or_app = "com.example.chess"
  - geo_radius_list[1]
  - country = "US"
  - country = 233
  - country != "CA"
  - country /= "CA"
  - country present
  - region = "US:OR"
  - city = "US:OR:Portland"
  - dma = 820
  - dma in (501, 820,)
  - postal_code = "US:97201"
  - zip in ("CA:K1A 0B1", "us:97201")
  - postal_code_list[1]
  - deal_list[1]
  - user_hour = 4
  - user_hour=<4
  - user_hour range (0, 4)
  - size = "728x90"
  - position = "below"
  - position = 2
  - domain = "chess.example"
  - domain in "www.chess.example"
  - placement = 4711
  - placement_group = 808
  - publisher = 12
  - deal_id = 5
  - deal_id in (4, "gold")
  - deal_id != 4
  - supply_type = "mobile_app"
  - supply_type = 2
  - device_type = "Phone"
  - device_type != "Others (including PC)"
  - device_model = "Acme One"
  - os_family = "Android"
  - os_family = 2
  - os_extended = "Android 14"
  - browser = "Chrome (all versions)"
  - browser = 8
  - browser != "Safari (all versions)"
  - language = 6
  - not language = 0
  - carrier = "Example Mobile"
  - ip_address in (10.0.0.1, 192.0.2.0/24)
  - ip_address in 192.0.2.7
  - mobile_app = "Chess Club"
  - mobile_app_bundle = "com.example.chess"
  - user_gender = female
  - user_age = 37
  - user_group range (0, 999)
  - user_group_id present
  - video_duration = 120
  - video_delivery_type = 1
  - video_genre = "sport"
  - video_rating = "PG"
  - video_network = "Net One"
  - predicted_iab_view_rate = 0.8
  - estimated_iab_viewthrough_rate > 7.5e-1
  - segment[41]
  - segment [41] present
  - segment 41
  - segment[41].value
  - segment[41].value >= 3
  - segment 41 value > 2 value < 4
  - not not segment[41]
  - every segment[41]
  - not any segment[42], not segment[41]

always:
  - exchange = "default"
  - user_day = 1
  - seller_member_id = 55
  - creative = 100
  - creative_size = "300x250"
  - advertiser_id = 1
  - brand_category = "IAB18"
  - media_type = "banner"
  - estimated_click_rate = 0.001
  - predicted_video_completion_rate = 0
  - estimated_video_completion_rate = 0
  - predicted_iab_video_view_rate absent
  - every random1 range (0, 1), random2 < 1, random3 >= 0, uniform < 1
  - country not in ("CA")
  - not segment[41].age >= 0
  - advertiser[1].frequency = 0
  - every advertiser[1].lifetime_frequency = 0, advertiser[1].day_frequency = 0
  - every line_item[1].lifetime_frequency = 0, line_item[1].day_frequency = 0
  - every campaign[1].lifetime_frequency = 0, campaign[1].day_frequency = 0, campaign[1].frequency = 0
  - every creative[100].lifetime_frequency = 0, creative[100].recency absent
  - every advertiser_hour_frequency = 0, line_item_week_frequency = 0, campaign_month_frequency = 0
  - every campaign_day_frequency = 0, advertiser_day_freq = 0, advertiser_life_freq = 0
  - not any advertiser.recency, line_item[1].recency, campaign[1].recency >= 0
  - every advertiser_recency = -1, line_item_recency absent, campaign_recency absent
  - every estimated_average_price absent, estimated_clearing_price absent

# Each warns when it is loaded, and never holds.
without_a_source:
  - inventory_url_id = 7
  - mobile_app_instance != 7
  - video_program_type in (1, 2)
  - appnexus_intended_audience = "general"
  - seller_intended_audience != "young_adult"
  - appnexus_audited = true
  - self_audited = false
  - spend_protection = 0
  - cookie_age >= 0
  - predicted_iab_view_rate_over_total >= 0
  - predicted_iab_video_view_rate_over_total >= 0
  - predicted_100pv1s_display_view_rate >= 0
  - predicted_100pv1s_display_view_rate_over_total >= 0
  - predicted_100pv50pd_video_view_rate >= 0
  - predicted_100pv50pd_video_view_rate_over_total >= 0
  - predicted_video_completion_rate_over_total >= 0
