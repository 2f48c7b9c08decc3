- name: faults of a logit file, all at once
  files:
    m.json: |
      {"custom-model-logit": {
        "beta0": "low",
        "scael": 2,
        "min": 3, "max": 1,
        "predictors": [
          {"type": "linear"},
          {"type": "scalar", "coefficient": 1, "feature_descriptor":
            {"type": "scalar_descriptor", "feature_keyword": "user_aeg"}},
          {"type": "scalar", "coefficient": 1, "feature_descriptor":
            {"type": "segment_descriptor", "feature_keyword": "segment_age"}},
          {"type": "scalar", "coefficient": 1, "feature_descriptor":
            {"type": "scalar_descriptor", "feature_keyword": "user_age",
             "bucket_count_log_per_range": 2}},
          {"type": "lookup",
           "features": [{"type": "categorical_descriptor", "feature_keyword": "user_hour"}],
           "coefficients": [
             {"key": [1, 2], "weight": 1},
             {"key": [1], "weight": 1},
             {"key": [1], "weight": 2},
             {"key": [4294967298], "weight": 2}]},
          {"type": "hashed", "hash_seeds": [1], "hash_table_size_log": 2,
           "keys": [],
           "coefficients": [
             {"bucket_index0": 4, "weight": 1},
             {"bucket_index1": 1, "bucket_index0": 1, "weight": 1}]},
          {"type": "hashed", "hash_seeds": [1], "hash_table_size_log": 2,
           "hash_id": 5,
           "keys": [{"type": "categorical_descriptor", "feature_keyword": "inventory_url_id"}]}
        ]}}
  faults:
    - m.json:2:3 error 'beta0' must be a number, found 'low'
    - m.json:3:3 error did you mean 'scale'?
    - m.json:4:3 error above 'max'
    - m.json:6:6 error one of scalar, lookup, hashed
    - m.json:8:37 error did you mean 'user_age'?
    - m.json:9:42 error 'segment_id' must be
    - m.json:13:8 error needs an 'initial_range_log'
    - m.json:17:9 error one value for each feature
    - m.json:19:9 error listed twice
    - m.json:20:9 error 32-bit
    - m.json:22:6 error 1 to 5 descriptors, found 0
    - m.json:24:9 error from 0 to 3, found 4
    - m.json:25:9 error from 0 to 0, found 1
    - m.json:27:6 error give 'coefficients'
    - m.json:28:50 warning no source for 'inventory_url_id'
- name: two spellings of one key
  files:
    m.json: |
      {"beta0": 0, "predictors": [{"type": "lookup",
        "features": [{"type": "categorical_descriptor", "feature_keyword": "country"}],
        "coefficients": [{"key": [233], "weight": 1}, {"key": ["US"], "weight": 2}]}]}
  faults: ["m.json:3:50 error same id as [233]"]
- {name: comments are not JSON, files: {m.json: "{\n  // the intercept\n  \"beta0\": 1}"}, faults: [m.json:2:3 error invalid JSON]}
- {name: not an object, files: {m.json: "[]"}, faults: [m.json:1:1 error expected an object]}
- name: a key given twice
  files: {m.json: "{\"beta0\": 1, \"name\": \"a \\\": {\", \"predictors\": [],\n \"beta0\" : 2}"}
  faults: [m.json:2:2 error 'beta0' is given twice]
