# test_check.py explains the keys.
- name: faults of text, all at once
  files:
    t.bonsai: |
      if country == "US":
          1 # one
      elif domain = 'a.example':
          2 $
      elif domain = "a.example:
          3
      elif user_hour > 3 and user_day = 1:
          1e999
      elif domain = “a.example”:
          4
      else
          5
  faults:
    - t.bonsai:1:12 error write '=' to compare
    - t.bonsai:2:7 error a comment must have a line of its own
    - t.bonsai:3:15 error strings take double quotes
    - t.bonsai:4:7 error illegal character '$'
    - t.bonsai:5:15 error never closed
    - t.bonsai:7:20 error no 'and'
    - t.bonsai:8:5 error too large
    - t.bonsai:9:15 error straight double quotes
    - t.bonsai:11:5 error expected ':'
- name: faults of features and values
  files:
    t.bonsai: |
      if contry = "US": 1
      elif country = "XX": 1
      elif country > 3: 1
      elif user_hour = 24: 1
      elif user_day in (1, 7): 1
      elif predicted_iab_view_rate > 1.5: 1
      elif user_hour range (1, 2, 3): 1
      elif user_hour range (9, 2): 1
      elif device_type = "fone": 1
      elif segment.age > 1: 1
      elif domain[3] = "a.example": 1
      elif ip_address in (10.0.0.256): 1
      elif any segment[1], every segment[2]: 1
      elif deal_id range (1, 2): 1
      elif line_item[1].day_frequency > -1: 1
      elif domain: 1
      elif position = 3: 1
      else: 1
  faults:
    - t.bonsai:1:4 error did you mean 'country'?
    - t.bonsai:2:16 error found 'XX'
    - t.bonsai:3:14 error '>' needs a number
    - t.bonsai:4:18 error from 0 to 23, found 24
    - t.bonsai:5:22 error from 0 to 6, found 7
    - t.bonsai:6:32 error from 0 to 1, found 1.5
    - t.bonsai:7:16 error takes 2 numbers, found 3
    - t.bonsai:8:16 error range is empty
    - t.bonsai:9:20 error did you mean 'phone'?
    - t.bonsai:10:6 error needs an id
    - t.bonsai:11:6 error takes no [ID]
    - t.bonsai:12:21 error not an IPv4 address
    - t.bonsai:13:22 error only one 'any' or 'every'
    - t.bonsai:14:14 error 'range' needs a number
    - t.bonsai:15:35 error at least 0, found -1
    - t.bonsai:16:12 error expected a comparison
    - t.bonsai:17:17 error from 0 to 2, found 3
- name: faults of leaves
  files:
    t.bonsai: |
      switch user_hour:
        case (0):
          leaf_name: "eight888"
          value: 1
        case (1):
          value: 1
          value: 2
        case (2):
          value: compute(uniform, 1, 2)
        case (3):
          value: compute(domain, 1, 2, 3, 4)
        case (4):
          creatives: {1: 1001}
        case (5):
          creatives: {1: 1, 1: 2}
        case (6):
          creative_macros["CACHEBUSTER"]: "x"
        case (..):
          leaf_name: "bare"
        default:
          valeu: 1
  faults:
    - t.bonsai:3:16 error at most 7 ASCII
    - t.bonsai:7:5 error 'value' twice
    - t.bonsai:9:12 error takes 5 arguments, found 3
    - t.bonsai:11:20 error compute needs a number
    - t.bonsai:13:17 error from 0 to 1000
    - t.bonsai:15:23 error creative 1 is listed twice
    - t.bonsai:17:21 error built in
    - t.bonsai:18:8 error at least one bound
    - t.bonsai:19:5 error has no value
    - t.bonsai:21:5 error did you mean 'value'?
- name: a macro of 101 bytes
  files: {t.bonsai: 'creative_macros["A"]: "éééééééééééééééééééééééééééééééééééééééééééééééééé"'}
  faults: [t.bonsai:1:17 error at most 100 bytes]
- {name: no else, files: {t.bonsai: "if segment[1]:\n\t1\n"}, faults: [t.bonsai:1:1 error no 'else']}
- {name: no default, files: {t.bonsai: "switch size:\n\tcase (\"1x1\"): 1"}, faults: [t.bonsai:1:1 error no 'default']}
- {name: no block, files: {t.bonsai: "if segment[1]:\nelse: 1"}, faults: [t.bonsai:1:1 error expected an indented block]}
- {name: text after the root, files: {t.bonsai: "if segment[1]: 1\nelse: 2\n3"}, faults: [t.bonsai:3:1 error text after]}
- {name: a condition on else, files: {t.bonsai: "if segment[1]: 1\nelse segment[2]: 2"}, faults: ["t.bonsai:2:6 error expected ':'"]}
- {name: tabs and spaces, files: {t.bonsai: "if segment[1]:\n\tvalue: 1\n    leaf_name: \"a\"\nelse: 2"}, faults: [t.bonsai:3:5 error mixes tabs and spaces]}
- {name: only comments, files: {t.bonsai: "# soon\n"}, faults: [t.bonsai:1:1 error empty]}
- {name: Windows line ends keep the line count, files: {t.bonsai: "if segment[1]:\r\n\r\n\t?\r\nelse: 2"}, faults: [t.bonsai:3:2 error illegal character]}
- {name: a tree alone names any ids, files: {t.bonsai: "if any country = 59, line_item[8].recency > 1, deal_list[2]:\n\tcreatives: {5: 1}\nelse:\n\tcreatives: {6: 1}"}, faults: []}
- {name: no source is one warning, files: {t.bonsai: "if cookie_age > 1: 1\nelif cookie_age > 0: 2\nelse: 3"}, faults: [t.bonsai:1:4 warning no source for 'cookie_age']}
