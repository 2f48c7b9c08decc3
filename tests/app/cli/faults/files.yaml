- name: a catalog in Excel's code page
  files:
    c.yaml:
      encoding: cp1252
      text: |
        # Ê, þ and ÿ are in a comment.
        advertisers: [{id: 1, name: Le Café, domain: a.example}]
        creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: "Größe 42 – 9 €"}]
        custom_models: [{id: 1, bonsai: "# þ\n1"}, {id: 2, file: t.bonsai}]
        line_items: []
    t.bonsai: {encoding: cp1251, text: "# Дерево\n1"}
  faults: []
- name: a name in another code page
  files:
    c.yaml: {encoding: cp1251, text: "advertisers: [{id: 1, name: Обувь, domain: a.example}]\ncreatives: []\nline_items: []"}
  faults: [c.yaml:1:23 warning may be shown wrongly]
- name: markup in another code page
  files:
    c.json: {encoding: cp1250, text: "{\"advertisers\": [], \"line_items\": [],\n\"creatives\": [{\"markup\": \"Łódź\"}]}"}
  faults: [c.json:2:16 error save the file as UTF-8]
- name: a tree's value in another code page
  files: {t.bonsai: {encoding: cp1250, text: "# Plzeň\nif city = \"CZ:32:Plzeň\": 1\nelse: 2"}}
  faults: [t.bonsai:2:1 error save the file as UTF-8]
- name: models of the wrong kind
  files:
    c.yaml: |
      advertisers: []
      creatives: []
      line_items: []
      custom_models: [{id: 1, file: a.txt}, {id: 2, file: b.json}, {id: 3, file: c.joblib}, {id: 4, file: d.onnx},
        {id: 5, file: e.txt}, {id: 6, file: f.json}, {id: 7, file: g.csv}, {id: 8, file: h.py}, {id: 9, file: i.xlsx},
        {id: 10, file: j.json}, {id: 11, file: k.bin}]
    a.txt: "tree\nversion=v4\nnum_class=1\n"
    b.json: '{"learner":{"attributes":{}},"version":[3,0,0]}'
    c.joblib: {hex: "800495"}
    d.onnx: {hex: 08091208736b6c326f6e6e78}
    e.txt: '{"beta0": -6, "predictors": []}'
    f.json: "if segment[1]: 1\nelse: 2"
    g.csv: "domain,value\na.example,2\n"
    h.py: "import lightgbm\n"
    i.xlsx: {sheets: {Sheet: [[1]]}}
    j.json: '{"id": "1", "imp": [{"id": "1"}]}'
    k.bin: {hex: "41010203040506"}
  faults:
    - a.txt:1:1 error this is a LightGBM model, not a Bonsai tree; give it to a custom model as `trees`
    - b.json:1:1 error this is an XGBoost model
    - c.joblib:1:1 error this is a Python pickle or joblib file
    - d.onnx:1:1 error this is an ONNX model
    - e.txt:1:1 error this is a logit model, not a Bonsai tree
    - f.json:1:1 error this is a Bonsai tree, not a logit model
    - g.csv:1:1 error this is a table
    - h.py:1:1 error this is Python code
    - i.xlsx:1:1 error this is an Excel workbook
    - j.json:1:1 error this is a bid request
    - k.bin:1:1 error this is a binary file
- {name: a tree as a catalog, files: {t.txt: "if segment[1]:\n  1\nelse:\n  2"}, faults: ["t.txt:1:1 error this is a Bonsai tree, not a catalog"]}
- {name: a table as a catalog, files: {c.csv: "id,budget\n7,100\n"}, faults: [c.csv:1:1 error this is a table]}
- {name: rich text as a catalog, files: {c.yaml: '{\rtf1 advertisers}'}, faults: [c.yaml:1:1 error save it as plain text]}
- {name: a request as a model, files: {r.json: '{"id": "1", "imp": []}'}, faults: [r.json:1:1 error bidder explain]}
- name: trees in another unit
  files:
    c.yaml: |
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      custom_models: [{id: 1, file: a.bonsai}, {id: 2, file: b.bonsai}, {id: 3, file: c.bonsai}, {id: 4, bonsai: "400"}]
      line_items:
        - &item {id: 1, advertiser_id: 1, creatives: [1], goal: {type: custom}, models: {expected_value: 1}}
        - {<<: *item, id: 2, goal: {type: cpc}, models: {ev_click: 2, click_imp: 3}}
        - {<<: *item, id: 3, goal: {type: cpc}, models: {ev_click: 4}}
    a.bonsai: "if segment[1]: no_bid\nelif segment[2]: 2500\nelse: 1000"
    b.bonsai: "0.4"
    c.bonsai: "if segment[1]: 2\nelse: 0.5"
  faults:
    - a.bonsai:2:1 warning 2500 looks a thousand times too high
    - b.bonsai:1:1 warning 0.4 looks a thousand times too low
    - c.bonsai:1:1 warning a chance from 0 to 1
- name: a CPM of 500 yen
  files:
    c.yaml: |
      currency: JPY
      advertisers: [{id: 1, domain: a.example}]
      creatives: [{id: 1, advertiser_id: 1, w: 1, h: 1, markup: x}]
      custom_models: [{id: 1, bonsai: "500"}]
      line_items: [{id: 1, advertiser_id: 1, creatives: [1], goal: {type: custom}, models: {expected_value: 1}}]
  faults: []
- {name: a code fence around YAML, files: {c.yaml: "```yaml\nadvertisers: []\n```"}, faults: [c.yaml:1:1 error remove the lines of]}
- {name: a comment in JSON, files: {c.json: "// ours\n{}"}, faults: [c.json:1:1 error JSON has no comments]}
- {name: NaN in JSON, files: {m.json: '{"beta0": NaN}'}, faults: [m.json:1:11 error JSON has no NaN]}
