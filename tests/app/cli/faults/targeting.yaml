- name: values that never match
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      line_items:
        - id: 1
          advertiser_id: 1
          creatives: [1]
          max_avg_cpm: 1
          targeting:
            language:
              exclude:
                - English
                - eng
                - ger
                - jp
            region:
              exclude:
                - US:Oregon
                - US:XX
                - DE:Bayern
            city: {exclude: ["US:New York:New York"]}
            postal_code:
              exclude:
                - US:2134
                - GB:SW1*
            browser: {exclude: [Chorme]}
            os_extended: {exclude: [Android]}
            mobile_app_bundle: {exclude: ["https://play.google.com/store/apps/details?id=com.a.b"]}
            domain: {exclude: [com.king.candycrush]}
            publisher: {exclude: ["1,234"]}
            placement: {exclude: ["a, b"]}
            deal_id: {exclude: ["7.7319E+18"]}
            segment: {exclude: ["41.0", "1.234"]}
            carrier: {exclude: ["Tel\u200benor"]}
            video_genre: {exclude: [“news”]}
            size: {exclude: [0x250]}
            dma: {exclude: [97201]}
            user_age: {exclude: [1985]}
            seller_member_id: {exclude: [5]}
  faults:
    - c.yaml:11:13 warning did you mean 'en'?
    - c.yaml:12:13 warning did you mean 'en'?
    - c.yaml:13:13 warning did you mean 'de'?
    - c.yaml:14:13 warning did you mean 'ja'?
    - c.yaml:17:13 warning did you mean 'US:OR'?
    - c.yaml:18:13 warning will not match
    - c.yaml:19:13 warning did you mean 'DE:BY'?
    - c.yaml:20:24 warning did you mean 'US:NY'?
    - c.yaml:23:13 warning did you mean 'US:02134'?
    - c.yaml:24:13 warning not a wildcard
    - c.yaml:25:27 warning did you mean 'chrome'?
    - c.yaml:26:31 warning an os_family and a version
    - c.yaml:27:37 warning did you mean 'com.a.b'?
    - c.yaml:28:26 warning looks like an app's bundle id
    - c.yaml:29:29 warning did you mean '1234'?
    - c.yaml:30:29 warning is one value
    - c.yaml:31:27 warning a spreadsheet has rounded
    - c.yaml:32:27 warning did you mean '41'?
    - c.yaml:32:35 warning did you mean '1234'?
    - c.yaml:33:27 warning invisible character
    - c.yaml:34:31 warning is part of it
    - c.yaml:35:24 warning a side of 0
    - c.yaml:36:7 warning from 500 to 881
    - c.yaml:37:7 warning not a year of birth
    - c.yaml:38:7 warning no exchange has the seller_member_id 5
- name: values that match more than they say
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      line_items:
        - id: 1
          advertiser_id: 1
          creatives: [1]
          max_avg_cpm: 1
          targeting:
            device_type: {include: [desktop]}
            domain: {include: ["https://news.example/sport/", co.uk], exclude_file: urls.csv}
            language: {include: [pt-BR]}
            postal_code: {include: ["US:97201-1234"]}
    urls.csv: "URL\nhttps://a.example/\nhttps://video.example/watch?v=1\n"
  faults:
    - c.yaml:9:31 warning also for televisions and out-of-home screens; use device_class
    - c.yaml:10:26 warning stands for the whole of news.example
    - c.yaml:10:57 warning every site that ends in .co.uk
    - c.yaml:11:28 warning stands for all of 'pt'
    - c.yaml:12:31 warning stands for all of US:97201
    - urls.csv:3:1 warning stands for the whole of video.example
- name: ordinary values
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      line_items:
        - id: 1
          advertiser_id: 1
          creatives: [1]
          max_avg_cpm: 1
          targeting:
            language: {include: [EN, nb, fil]}
            region: {include: ["us:or", "US:US-WA", "GB:H9", "CA:QC"]}
            postal_code: {exclude: ["US:02134", "GB:SW1A 1AA"]}
            domain: {include: ["https://www.news.example/", "*.b.example", com.example], exclude: [sport.news.example]}
            browser: {include: [Google Chrome, IE, Firefox (all versions)]}
            os_extended: {include: [iOS 17.4, Windows 10]}
            device_type: {include: [pc & other devices]}
            placement: {exclude: ["/123/top,left"]}
            carrier: {exclude: ["AT&T", "Telefónica, S.A."]}
  faults: []
- name: rules that shut each other out
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      line_items:
        - id: 1
          advertiser_id: 1
          creatives: [1]
          max_avg_cpm: 1
          targeting:
            country: {include: [CAN]}
            region: {include: ["US:OR"]}
            domain: {include: [sport.news.example], exclude: [news.example]}
            segment: {include: [41], exclude: [41, 42]}
            browser: {exclude: []}
            user_day: {exclude: [0, 1, 2, 3, 4, 5, 6]}
            supply_type: {include: [web]}
            mobile_app_bundle: {include: [com.a]}
  faults:
    - c.yaml:10:7 warning no region in US will match
    - c.yaml:11:7 warning since news.example is excluded
    - c.yaml:12:7 warning is also excluded
    - c.yaml:13:7 warning lists nothing
    - c.yaml:14:7 warning every user_day is excluded
    - c.yaml:16:7 warning leaves out apps
- name: the same in a tree
  files:
    t.bonsai: |
      if language = "English": 1
      elif region in ("US:OR", "US:Washington"): 2
      elif domain = "news.example/sport": 3
      elif domain = "news": 3
      elif device_type = "desktop": 4
      elif media_type = "display": 5
      elif user_age > 1985: 6
      elif every country = "US", country = "CA": 7
      elif every user_hour >= 22, user_hour <= 5: 8
      elif every user_hour >= 5, user_hour <= 22, dma != 501: 8
      elif browser = "safari": 9
      elif browser = "Safari": 10
      else: 0
  faults:
    - t.bonsai:1:15 warning did you mean 'en'?
    - t.bonsai:2:26 warning did you mean 'US:WA'?
    - t.bonsai:3:15 warning the whole of news.example
    - t.bonsai:4:15 warning write a domain
    - t.bonsai:5:20 warning device_class
    - t.bonsai:6:19 warning the types are banner
    - t.bonsai:7:1 warning not a year of birth
    - t.bonsai:8:1 warning no country passes both
    - t.bonsai:9:1 warning no user_hour passes both
    - t.bonsai:12:1 warning repeated
